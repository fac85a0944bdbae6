"""Named pmfs for studies, written as text such as "poisson:h=3"."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from kmono_jax.data.checks import MAX_DENSE_CELLS
from kmono_jax.inference.shapes import poisson_threshold, spline
from kmono_jax.inference.validation import check_between, check_integer, check_order, check_pmf
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.study.abundance_models import Pmf, abundance, negative_binomial, poisson_lognormal

_NEGLIGIBLE = 1e-13  # an infinite tail ends where its cells fall under this


def poisson(h: int | None = None, rate: float | None = None) -> Pmf:
    """Poisson at the largest h-monotone rate, or at a given rate."""
    if (h is None) == (rate is None):
        raise ValueError("poisson takes either h or rate, as in poisson:h=3 or poisson:rate=1.5.")
    mean = check_between(rate, "rate", 0, 1e5) if h is None else poisson_threshold(h)
    steps = np.log(mean / np.arange(1, int(mean + 12 * mean**0.5) + 30))
    weights = np.exp(np.cumsum([-mean, *steps]))
    return _normalized(np.trim_zeros(np.where(weights >= _NEGLIGIBLE, weights, 0), "b"))


def mixture(h: int, weights: Mapping[int, float]) -> Pmf:
    """The splines of order h at the given knots, in the given proportions."""
    splines = [spline(check_order(h, "h"), knot) for knot in weights]
    shares = check_pmf(list(weights.values()), "The mixture's weights")
    cells = max(map(len, splines))
    return shares @ np.stack([pad_cells(one, cells) for one in splines])


def one_spline(h: int, knot: int = 15) -> Pmf:
    return mixture(h, {knot: 1})


def uniform(cells: int) -> Pmf:
    return _normalized(np.ones(_cells(cells)))


def geometric(ratio: float) -> Pmf:
    """p[j] in proportion to ratio^j, which is k-monotone for every k."""
    ratio = check_between(ratio, "ratio", 0, 0.9999)
    return _normalized(ratio ** np.arange(int(np.log(_NEGLIGIBLE) / np.log(ratio)) + 1))


def zipf(exponent: float, cells: int = 1000) -> Pmf:
    """p[j] in proportion to (j + 1)^-exponent. Its last cells are not k-monotone, so test it with a window."""
    return _normalized(np.arange(1, _cells(cells) + 1) ** -check_between(exponent, "exponent", 0, 100))


def _convex_alt_2() -> Pmf:
    return spline(2, 5) + np.array([0.008, -0.008, 0, 0, 0, 0])


MODELS: dict[str, Callable[..., Pmf]] = {
    "poisson": poisson,
    "spline": one_spline,
    "spline1": partial(mixture, weights={1: 0.9, 15: 0.1}),
    "spline2": partial(mixture, weights={3: 0.9, 15: 0.1}),
    "spline3": partial(mixture, weights={1: 0.7, 15: 0.3}),
    "mixture": mixture,
    "convex_null_1": partial(one_spline, h=2, knot=5),
    "convex_null_2": partial(mixture, h=2, weights={1: 1 / 6, 2: 1 / 6, 4: 1 / 3, 5: 1 / 3}),
    "convex_alt_1": partial(poisson, h=None, rate=1.5),
    "convex_alt_2": _convex_alt_2,
    "uniform": uniform,
    "geometric": geometric,
    "zipf": zipf,
    "abundance": abundance,
    "negative_binomial": negative_binomial,
    "poisson_lognormal": poisson_lognormal,
}


def model(name: str, /, **parameters: Any) -> Pmf:
    """The pmf of a named model. Parameters are keywords, or follow a colon in the name.

    The first parameter's name may be left out, and a mixture lists knot=weight: "mixture:h=2,1=0.7,15=0.3".
    "pmf:0.5,0.3,0.2" is that pmf itself.

    Args:
        name: such as "poisson:h=3", or "poisson" alone.
        parameters: those that the name leaves out.

    >>> model("spline:h=2,knot=3")
    array([0.4, 0.3, 0.2, 0.1])
    >>> bool((model("poisson:3") == model("poisson", h=3)).all())
    True
    """
    family, _, text = (part.strip() for part in name.partition(":"))
    if family not in MODELS and family != "pmf":
        raise ValueError(f"There is no model {family!r}; choose from {', '.join(MODELS)}, or give pmf:0.5,0.3,0.2.")
    values, named = _parameters(text, name)
    if family == "pmf" and (named or parameters):
        raise ValueError(f"Model {name!r} takes probabilities alone, as in pmf:0.5,0.3,0.2.")
    if family == "pmf":
        return check_pmf(values)
    if knots := {int(key): named.pop(key) for key in list(named) if key.isdecimal()}:
        named["weights"] = knots
    build = MODELS[family]
    fixed = getattr(build, "keywords", {})
    signature = inspect.Signature([p for p in inspect.signature(build).parameters.values() if p.name not in fixed])
    try:
        arguments = signature.bind(*values, **named, **parameters).arguments
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no parameters"
        raise ValueError(f"Model {name!r}: {error}. {family} takes {takes}, as in poisson:h=3.") from None
    return build(**arguments)


def as_pmf(value: Any, name: str = "pmf") -> Pmf:
    """A pmf from its probabilities or from a model's name."""
    return model(value) if isinstance(value, str) else check_pmf(value, name)


def _parameters(text: str, name: str) -> tuple[list[float], dict[str, Any]]:
    values, named = [], {}
    for item in filter(str.strip, text.split(",")):
        key, _, digits = (part.strip() for part in item.rpartition("="))
        try:
            number = float(digits)
        except ValueError:
            raise ValueError(f"Model {name!r}: {digits!r} is not a number; write it as in poisson:h=3.") from None
        if key in named:
            raise ValueError(f"Model {name!r} gives {key} twice; keep one.")
        if key:
            named[key] = number
        else:
            values.append(number)
    return values, named


def _cells(cells: int) -> int:
    return check_integer(cells, "cells", most=MAX_DENSE_CELLS)


def _normalized(weights: Any) -> Pmf:
    return weights / weights.sum()
