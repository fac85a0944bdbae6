"""The methods of a study: names, configured objects, and the user's own functions and objects."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.inference.testing import can_defer, check_method
from kmono_jax.inference.validation import check_keywords
from kmono_jax.kernels.methods import CALIBRATIONS, METHODS, method_named
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.hypothesis import Hypothesis, Method
from kmono_jax.runtime.precision import DType
from kmono_jax.study.engine.functions import UserFunction, is_function, name_of, returned, traced

_FUNCTION = "def my_test(key, counts, k), in JAX, which returns one p-value as a float; k is a Python int"
_OBJECT = "an object with `stages` and `test`, as `kernels.Method` describes"


def label_of(method: Any) -> str:
    """What a method is called when the user gives it no name."""
    if not (record := _record_of(method)):
        return method if isinstance(method, str) else name_of(method)
    default = _record_of(method_named(record["method"]))
    changed = ", ".join(f"{option}={value}" for option, value in record.items() if value != default.get(option))
    return f"{record['method']}({changed})" if changed else record["method"]


def as_own(method: Any, draws: Any, calibration: Any, alpha: float) -> Method | None:
    """The package's own method that a name, an object or a table of options stands for; None for a user's."""
    if isinstance(method, str):
        named: Any = check_method(method, draws, calibration, alpha)
        return named if _record_of(named) else None
    if is_function(method) or (has_stages(method) and not _record_of(method)):
        return None
    options = dict(method if isinstance(method, Mapping) else _record_of(method))
    if "method" not in options:
        raise ValueError(
            f"A method is a name such as 'p1', an object such as kernels.Combined(share=0.5), or {_FUNCTION}; "
            f"got {method!r}."
        )
    name = options.pop("method")
    named = check_method(name, options.get("draws"), options.pop("calibration", "tuned"), alpha)
    check_keywords(options, [*_options_of(named), "method"], f"method {name!r} has no option")
    options.pop("draws", None)
    try:
        return replace(named, **options)
    except TypeError as error:
        raise ValueError(f"method {name!r} cannot take {options} ({error}).") from None


def recorded(method: Any, own: Method) -> Any:
    """What a specification keeps of one of the package's methods."""
    return method if isinstance(method, str) else _record_of(own)


def has_stages(method: Any) -> bool:
    """Whether this is a `Method`, and not a plain function."""
    method = method.code if isinstance(method, UserFunction) else method
    return hasattr(method, "stages") and hasattr(method, "test")


def traced_function(
    test: Any, label: str, lengths: Iterable[int], orders: Sequence[int], window: int | None, dtype: DType
) -> UserFunction:
    call = partial(function_pvalues, orders=orders, window=window)
    return traced(test, f"method {label!r}", _FUNCTION, dtype, [(call, cells) for cells in lengths])


def traced_object(method: Any, label: str, widths: Iterable[int], tests: Hypothesis, dtype: DType) -> UserFunction:
    def call(method: Method, key: Array, counts: Array) -> tuple[Array, Array]:
        hypotheses = jax.tree.map(jnp.asarray, tests)
        return decide(key[None], counts[None], hypotheses, method), object_pvalues(method, key, counts, hypotheses)

    return traced(method, f"method {label!r}", _OBJECT, dtype, [(call, cells) for cells in widths])


def function_pvalues(test: Any, key: Array, counts: Array, *, orders: Sequence[int], window: int | None) -> Array:
    """A function's p-value at each order. It is told of a window if it has a parameter of that name."""
    told = {"window": window} if window is not None and "window" in inspect.signature(test).parameters else {}
    return jnp.stack([returned(test(key, counts, k, **told), 0, "f").astype(counts.dtype) for k in orders])


def object_pvalues(method: Method, key: Array, counts: Array, hypotheses: Hypothesis) -> Array:
    spared = {"critical": False} if can_defer(method) else {}
    return jax.lax.map(lambda hypothesis: method.test(key, counts, hypothesis, **spared).pvalue, hypotheses)


def _record_of(method: Any) -> dict[str, Any]:
    """The name and the options that rebuild an object of the package's own; nothing for anything else."""
    if not type(method).__module__.startswith("kmono_jax."):
        return {}
    for name, calibration in product(METHODS, CALIBRATIONS):
        named = method_named(name, calibration=calibration)
        if type(named) is type(method) and getattr(named, "standardize", 0) == getattr(method, "standardize", 0):
            plain = {"calibration": calibration} if calibration != "tuned" else {}
            return {"method": name, **plain, **_options_of(method)}
    return {}


def _options_of(method: Any) -> dict[str, Any]:
    names = [field.name for field in fields(method) if field.name not in ("standardize", "single")]
    return {name: np.asarray(getattr(method, name)).tolist() for name in names}
