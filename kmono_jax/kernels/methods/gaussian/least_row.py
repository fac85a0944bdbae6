"""What the two calibrations of P1 and P2 share."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.monte_carlo import Estimate


@dataclass(frozen=True)
class LeastRowTest(ShapeMethod):
    """A test whose statistic is the least row: as it is for P1, and over its standard deviation for P2."""

    standardize: Any  # a bool, and a pytree leaf, so that P1 and P2 can share one compiled program
    draws: int = field(default=10_000, metadata={"static": True})
    defers_critical_value: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "p2" if self.standardize else "p1"

    @property
    def options(self) -> dict[str, Any]:
        return {"draws": self.draws}

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        statistic = contrasts.statistic(self.standardize)
        fixed = jax.lax.stop_gradient((contrasts, statistic, alpha))
        pvalue, critical_value = self.calibrate(key, *fixed, critical)
        worst_row = contrasts.worst_row(self.standardize)
        return Outcome.decided(statistic, critical_value, *pvalue, worst_row, contrasts.valid, alpha)

    @abstractmethod
    def calibrate(
        self, key: Array, rows: Contrasts, statistic: Array, alpha: Array, critical: ArrayLike = True
    ) -> tuple[Estimate, Array]:
        """The p-value and, if `critical`, the critical value."""
