"""A `Method`, which reads counts and a `Hypothesis`, as a method that reads contrasts."""

from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.hypothesis import Hypothesis, Outcome
from kmono_jax.kernels.methods.stages import Decision, Stage
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone

# What a `Method` may declare. This is the one place that looks for them.
_OPTIONAL = ("rejects_below", "max_cells", "max_float32_cells", "max_float32_order")


@jax.tree_util.register_static
@dataclass(frozen=True)
class AdaptedMethod(ShapeMethod):
    """An object with `stages` and `test`. It tests k-monotonicity of multinomial counts, and nothing else."""

    method: Any

    def __post_init__(self) -> None:
        declared = {name: getattr(self.method, name) for name in _OPTIONAL if hasattr(self.method, name)}
        declared["may_stall"] = "max_float32_cells" in declared
        declared["defers_critical_value"] = "critical" in signature(self.method.test).parameters
        vars(self).update(declared)

    @property
    def name(self) -> str:
        return type(self.method).__name__

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return tuple(stage.calling(partial(_on_contrasts, stage.decide)) for stage in self.method.stages)

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        flags = [critical] if self.defers_critical_value else []
        return self.method.test(key, contrasts.sample.counts, Hypothesis.behind(contrasts, alpha), *flags)

    def held(self, cells: int, k_max: int) -> int:
        return self.method.held(cells, k_max) if hasattr(self.method, "held") else 1

    def refusal(self, shape: Shape, independent: bool) -> str | None:
        if isinstance(shape, KMonotone) and independent:
            return None
        return (
            f"Method {self.name!r} reads counts and an order k, so it tests only k-monotonicity of independent "
            "observations; use method 'cone', or write it as a kernels.ShapeMethod."
        )


def reads_contrasts(method: Any) -> bool:
    """Whether it is a `ShapeMethod` throughout. A subclass with its own `test` or `stages` is a `Method`."""
    kind = type(method)
    return isinstance(method, ShapeMethod) and kind.test is ShapeMethod.test and kind.stages is ShapeMethod.stages


def is_built_in(method: ShapeMethod) -> bool:
    """Whether it is one of the package's own, with no code of a user's in it."""
    return type(method).__module__.startswith("kmono_jax.") and not isinstance(method, AdaptedMethod)


def _on_contrasts(decide: Decision, key: Array, contrasts: Contrasts, alpha: Array) -> Array:
    return decide(key, contrasts.sample.counts, Hypothesis.behind(contrasts, alpha))
