"""Refusing, before any work, what a method has declared that it cannot do."""

from collections.abc import Iterable
from typing import Any, get_args

import jax.numpy as jnp
import numpy as np

from kmono_jax.data.warnings import warn
from kmono_jax.inference.validation import check_choice, check_integer
from kmono_jax.kernels.methods import CALIBRATIONS, METHODS, as_method, method_named
from kmono_jax.kernels.methods.base import ShapeMethod, Task
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.runtime.precision import DType

FLOAT32_TOTAL = 2**24 - 1  # every count and every sum of counts is exact
FLOAT32_ALPHA = 1e-30  # smaller probabilities underflow

_USE_FLOAT64 = "use dtype='float64' (--dtype float64)."


def check_method(method: Any, draws: Any, calibration: Any, alpha: float) -> ShapeMethod:
    """The method that a name and its options stand for, or that an object is. An object has its own options."""
    draws = None if draws is None else check_integer(draws, "draws", least=19, most=10**7)
    calibration = check_choice(calibration, "calibration", CALIBRATIONS)
    if isinstance(method, str):
        method = method_named(check_choice(method, "method", METHODS), draws=draws, calibration=calibration)
    elif isinstance(method, type) or not (hasattr(method, "stages") and hasattr(method, "test")):
        raise ValueError(
            f"method must be one of {', '.join(map(repr, METHODS))}, or an object such as kernels.Combined(share=0.5); "
            f"got {method!r}."
        )
    found = as_method(method)
    if found.least_pvalue > alpha:
        raise ValueError(
            f"With {round(1 / found.least_pvalue) - 1:,} draws no p-value can reach alpha = {alpha:g}; "
            f"set draws to {int(10 / alpha):,} or more."
        )
    return found


def check_task(method: Method, task: Task, dtype: DType = "float64") -> None:
    """Refuse a task that the method cannot do, and warn of one that it does badly."""
    method = as_method(method)
    if refusal := method.refusal(task.shape, task.independent):
        raise ValueError(refusal)
    fewer = "use fewer bins" if task.shape.bounded else "test the first ones with window=20 (--window 20)"
    if task.cells > method.max_cells:
        raise ValueError(
            f"This method takes at most {method.max_cells:,} cells, and there are {task.cells:,}; {fewer}, or use "
            "method 'p1' or 'p2'."
        )
    if dtype == "float32" and task.cells > method.max_float32_cells:
        raise ValueError(
            f"float32 serves this method up to {method.max_float32_cells} cells, and there are {task.cells:,}; "
            f"{fewer}, or {_USE_FLOAT64}"
        )
    if dtype == "float32" and task.alpha < FLOAT32_ALPHA:
        raise ValueError(f"float32 serves alpha down to {FLOAT32_ALPHA:g}, and alpha is {task.alpha:g}; {_USE_FLOAT64}")
    if caution := method.caution(task):
        warn(caution)


def check_support(method: Method, cells: int, alpha: float, dtype: DType = "float64") -> None:
    """`check_task` for k-monotonicity of multinomial counts."""
    check_task(method, Task(KMonotone(1), cells, alpha), dtype)


def check_dtype(dtype: Any, largest_total: float, k_max: int, methods: Iterable[Method] = ()) -> DType:
    """The dtype, unless float32 cannot serve these sizes and orders. A method may set a lower `max_float32_order`.

    Within the limits only the k-th differences are rounded, by at most (k + 1) 2^-24 sum_h C(k, h) counts[j + h].
    By Cauchy and Schwarz that is (k + 1) 2^-24 sqrt(total) standard errors, or under 1/150 of one.

    >>> check_dtype("float32", 30_000, 6)
    'float32'
    """
    if dtype in (np.float32, np.float64, jnp.float32, jnp.float64):
        dtype = np.dtype(dtype).name
    if check_choice(dtype, "dtype", get_args(DType)) == "float64":
        return "float64"
    if largest_total > FLOAT32_TOTAL:
        raise ValueError(
            f"float32 counts exactly up to {FLOAT32_TOTAL:,} observations, "
            f"and there are {int(largest_total):,}; {_USE_FLOAT64}"
        )
    limit = min([ShapeMethod.max_float32_order, *(as_method(method).max_float32_order for method in methods)])
    if k_max > limit:
        raise ValueError(f"float32 serves this method up to order {limit}, and the order is {k_max}; {_USE_FLOAT64}")
    return "float32"
