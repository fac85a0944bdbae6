"""A study's methods, as its specification keeps them: a name, a table of options, or a `UserFunction`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kmono_jax.inference.testing import check_method
from kmono_jax.inference.validation import check_keywords
from kmono_jax.kernels.methods import METHODS, MethodName, as_method, method_named
from kmono_jax.kernels.methods.adapted import is_built_in
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.runtime.functions.user import UserFunction, is_function, name_of
from kmono_jax.runtime.precision import DType
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.decisions.testers import TEST_FUNCTION, FunctionTester, ObjectTester, Tester

OneMethod = MethodName | Method | Callable[..., Any]
Methods = Mapping[str, OneMethod] | Iterable[OneMethod] | OneMethod
StoredMethod = str | dict[str, Any] | UserFunction


class Tuning(NamedTuple):
    """The options that go with a method's name, and the least level at which it must be able to reject."""

    draws: int | None
    calibration: str
    alpha: float


def label_of(method: Any) -> str:
    """What a method is called when the user gives it no name."""
    if isinstance(method, str):
        return method
    if isinstance(method, UserFunction):
        return method.function
    record = dict(method) if isinstance(method, Mapping) else _record_of(method)
    if record.get("method") not in METHODS:
        return name_of(method)
    default = _record_of(method_named(record["method"]))
    changed = ", ".join(f"{option}={value}" for option, value in record.items() if value != default.get(option))
    return f"{record['method']}({changed})" if changed else record["method"]


def stored_method(
    method: Any, label: str, tuning: Tuning, hypotheses: Hypotheses, sizes: Iterable[int], dtype: DType
) -> StoredMethod:
    """Check what the user gave as a method. A user's own is traced on every kind of data that it will get."""
    if isinstance(method, str):
        named = check_method(method, *tuning)
        if _record_of(named):
            return method
        method = method_named(method, draws=tuning.draws)  # type: ignore[arg-type]  # a name that the user registered
    code = method.code if isinstance(method, UserFunction) else method
    if _is_object(code) and not _record_of(code):
        return ObjectTester.checked(code, label, hypotheses, sizes, tuning.alpha, dtype)
    if is_function(method):
        return FunctionTester.checked(method, label, hypotheses, sizes, dtype)
    return _record_of(_from_options(method if isinstance(method, Mapping) else _record_of(method), method, tuning))


def as_tester(stored: StoredMethod, tuning: Tuning) -> Tester:
    """A stored method, ready to run. Nothing past this point asks what kind of method it is."""
    if isinstance(stored, str):
        return ObjectTester(as_method(check_method(stored, *tuning)))
    if isinstance(stored, dict):
        return ObjectTester(_from_options(stored, stored, tuning))
    return ObjectTester(as_method(stored.code), stored) if _is_object(stored.code) else FunctionTester(stored)


def _is_object(method: Any) -> bool:
    return hasattr(method, "stages") and hasattr(method, "test")


def _record_of(method: Any) -> dict[str, Any]:
    """The name and the options that rebuild one of the package's methods; nothing for anything else."""
    if not isinstance(method, ShapeMethod) or not is_built_in(method):
        return {}
    return {"method": method.name} | {name: np.asarray(value).tolist() for name, value in method.options.items()}


def _from_options(record: Mapping[str, Any], given: Any, tuning: Tuning) -> ShapeMethod:
    if "method" not in record:
        raise ValueError(
            f"A method is a name such as 'p1', an object such as kernels.Combined(share=0.5), or {TEST_FUNCTION}; "
            f"got {given!r}."
        )
    options = dict(record)
    name, calibration = options.pop("method"), options.pop("calibration", "tuned")
    named: Any = check_method(name, options.get("draws"), calibration, tuning.alpha)
    check_keywords(options, [*named.options, "method"], f"method {name!r} has no option")
    options.pop("draws", None)
    try:
        return replace(named, **options)
    except TypeError as error:
        raise ValueError(f"method {name!r} cannot take {options} ({error}).") from None
