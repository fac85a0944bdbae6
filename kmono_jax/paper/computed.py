"""The paper's tables and figures that follow from formulas or from published counts."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data import example
from kmono_jax.inference.richness import estimate_richness
from kmono_jax.inference.shapes import poisson_threshold
from kmono_jax.inference.validation import MAX_ORDER
from kmono_jax.paper.comparison import Comparison, Labels, to_last_digit, within_error
from kmono_jax.planning.bounds import spline_size_bound
from kmono_jax.planning.limit import Design
from kmono_jax.planning.poisson import poisson_sample_size
from kmono_jax.study.models import model

Series = dict[str, Any]

EXAMPLES = ("drug_users", "shakespeare", "gut_microbiome")
SPLINES = ("spline1", "spline2", "spline3")

_HS = np.arange(1, MAX_ORDER)
# The paper does not say how many draws gave its critical values. This is an assumption.
_QUANTILE_DRAWS = 1000
# The standard error of a normal 5% quantile from n draws is this share of the quantile, over sqrt(n).
_QUANTILE_ERROR = 1.285


def threshold(cell: Labels) -> Comparison:
    return to_last_digit(poisson_threshold(cell["h"]), cell["printed"])


def first_row(cell: Labels) -> Comparison:
    """Row 0 of Poisson(lambda^2) at 1,000 observations, and P1's critical value."""
    design = _poisson_design(2, cell["k"])
    if cell["quantity"] == "critical_value":
        value = design.critical_value(False, None)
        error = _QUANTILE_ERROR * abs(value) / math.sqrt(_QUANTILE_DRAWS)
        return within_error(value, error, 0, cell["printed"])
    differences, sigma = design.rows
    value = math.sqrt(1000) * differences[0] if cell["quantity"] == "statistic" else sigma[0]
    return to_last_digit(float(value), cell["printed"])


def spline_bound(cell: Labels) -> Comparison:
    return to_last_digit(spline_size_bound(cell["h"]), cell["printed"])


def real_data(cell: Labels) -> Comparison:
    name, k, quantity, text = (cell[label] for label in ("data", "k", "quantity", "printed"))
    if k == "chao1":
        return to_last_digit(_richness(name, "p1", 6).others["chao1"], text)
    if quantity in ("estimate", "standard_error"):
        return to_last_digit(getattr(_richness(name, "p1", 6 if k <= 6 else 13).table[k - 1], quantity), text)
    result = _richness(name, quantity, 6)
    if k == "chosen":
        return to_last_digit(result.degree, text)
    decision = "reject" if result.table[k - 1].reject else "accept"
    return Comparison(decision, agrees=decision == text)


@cache
def threshold_series() -> Series:
    """Figure 1: three transforms of lambda^h that are close to lines."""
    rates = np.array([poisson_threshold(h) for h in range(1, MAX_ORDER + 1)])
    return {
        "a": _with_line(np.log(_HS), np.log(rates[:-1])),
        "b": _with_line(1 / (_HS + 1), rates[1:] / rates[:-1]),
        "c": _with_line(np.log(_HS + 1), np.log(-np.diff(np.sqrt(rates)))),
    }


def threshold_line(cell: Labels) -> Comparison:
    return to_last_digit(threshold_series()[cell["panel"]][cell["quantity"]], cell["printed"])


@cache
def size_series() -> Series:
    """Figure 2: the sizes for 95% power against order h + 1 at lambda^h, with lines through their logarithms.

    "p1" takes its critical value at lambda^(h+1), as the paper does; "p1_as_run" at lambda^h, as the test does.
    """
    designs = [(_poisson_design(h, h + 1), _poisson_design(h + 1, h + 1)) for h in _HS.tolist()]
    sizes = {
        "parametric": [poisson_sample_size(h + 1, power=0.95) for h in _HS.tolist()],
        "p1": [design.size(0.95, False, null) for design, null in designs],
        "p1_as_run": [design.size(0.95, False) for design, _ in designs],
    }
    logs = {name: np.log(np.array(values, float)) for name, values in sizes.items()}
    return {
        name + suffix: _with_line(np.log(_HS + 1)[:count], values[:count])
        for name, values in logs.items()
        for suffix, count in (("", None), ("_to_6", 6))
    }


def size_line(cell: Labels) -> Comparison:
    if cell["quantity"] == "p1_size_at_6":
        size = round(math.exp(size_series()["p1"]["y"][5]))
        return Comparison(size, agrees=round(size, -4) == int(cell["printed"]))  # the paper gives one digit
    return to_last_digit(size_series()[cell["quantity"].replace("_slope", "")]["slope"], cell["printed"])


def spline_series() -> Series:
    """Figure 3: the three two-knot splines at each order."""
    return {name: {h: model(name, h=h) for h in range(1, 7)} for name in SPLINES}


def example_series() -> Series:
    """Figure 4: S_1, S_2, ..., and the estimates of S_0 from order 2 to the degree by P2."""
    series = {}
    for name in EXAMPLES:
        sample, result = example(name), _richness(name, "p2", 6)
        shown = min(20, (sample.lumped_at or sample.largest + 1) - 1)
        series[name] = {
            "frequencies": [sample.frequencies.get(abundance, 0) for abundance in range(1, shown + 1)],
            "unseen": {row.k: row.estimate - result.observed for row in result.table[1 : result.degree]},
        }
    return series


@cache
def _richness(name: str, method: Any, k_max: int) -> Any:
    return estimate_richness(example(name), k_max=k_max, selection="paper", method=method, window=20)


def _poisson_design(h: int, k: int) -> Design:
    # The widest stencil serves every order, so that all compile once. One row decides, so few draws are needed.
    return replace(Design.of(model("poisson", h=h), k), k_max=MAX_ORDER, normals=2**15)


def _with_line(x: NDArray[Any], y: NDArray[Any]) -> Series:
    slope, intercept = np.polyfit(x, y, 1).tolist()
    return {"x": x, "y": y, "intercept": intercept, "slope": slope}
