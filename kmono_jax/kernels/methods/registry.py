"""The methods by name."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal, get_args

from kmono_jax.kernels.methods.adapted import AdaptedMethod, reads_contrasts
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.hypothesis import Method

MethodName = Literal["p1", "p2", "p1boot", "p2boot", "cone", "combined", "cox_shi", "deviance"]
Calibration = Literal["tuned", "plain"]


def _defined_in(module: str, name: str) -> Callable[[], Any]:
    """A method is imported when it is first asked for, since some bring in many solvers."""
    return lambda: getattr(import_module(f"{__package__}.{module}"), name)()


METHODS = {
    "p1": _defined_in("gaussian.tuned", "P1"),
    "p2": _defined_in("gaussian.tuned", "P2"),
    "p1boot": _defined_in("bootstrap", "P1Boot"),
    "p2boot": _defined_in("bootstrap", "P2Boot"),
    "cone": _defined_in("cone.pearson", "Cone"),
    "combined": _defined_in("cone.combined", "Combined"),
    "cox_shi": _defined_in("cone.cox_shi", "CoxShi"),
    "deviance": _defined_in("deviance", "Deviance"),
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
