"""The methods by name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, get_args

from kmono_jax.kernels.methods.adapted import AdaptedMethod, reads_contrasts
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.bootstrap import P1Boot, P2Boot
from kmono_jax.kernels.methods.cone.combined import Combined
from kmono_jax.kernels.methods.cone.cox_shi import CoxShi
from kmono_jax.kernels.methods.cone.pearson import Cone
from kmono_jax.kernels.methods.deviance import Deviance
from kmono_jax.kernels.methods.gaussian.tuned import P1, P2
from kmono_jax.kernels.methods.hypothesis import Method

MethodName = Literal["p1", "p2", "p1boot", "p2boot", "cone", "combined", "cox_shi", "deviance"]
Calibration = Literal["tuned", "plain"]

METHODS: dict[str, Callable[[], Any]] = {
    "p1": P1,
    "p2": P2,
    "p1boot": P1Boot,
    "p2boot": P2Boot,
    "cone": Cone,
    "combined": Combined,
    "cox_shi": CoxShi,
    "deviance": Deviance,
}
CALIBRATIONS = get_args(Calibration)


def method_named(name: MethodName, *, draws: int | None = None, calibration: Calibration = "tuned") -> Any:
    """The method as a hashable pytree: pass it to a jitted function either as an argument or as a static one.

    Args:
        name: "p1", "p2", "p1boot", "p2boot", "cone", "combined", "cox_shi" or "deviance".
        draws: the number of draws, for a method that simulates.
        calibration: "plain" has P1 and P2 make all their draws, in place of bounds and importance sampling.

    >>> method_named("p1boot", draws=99).draws
    99
    """
    if name not in METHODS or calibration not in CALIBRATIONS:
        raise ValueError(f"Choose from {list(METHODS)} and {list(CALIBRATIONS)}; got {name!r} and {calibration!r}.")
    method = METHODS[name]()
    if isinstance(method, ShapeMethod):
        return method.tuned(draws, calibration)
    return replace(method, draws=draws) if draws is not None and hasattr(method, "draws") else method


def as_method(method: str | Method) -> ShapeMethod:
    """A name or any method's object, as a `ShapeMethod`. Every entry point calls this once."""
    found = method_named(method) if isinstance(method, str) else method  # type: ignore[arg-type]
    return found if reads_contrasts(found) else AdaptedMethod(found)  # type: ignore[return-value]
