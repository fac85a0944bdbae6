"""The paper's tables and figures: how each is computed and laid out."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from kmono_jax.paper import computed
from kmono_jax.paper.comparison import Comparison, Labels
from kmono_jax.paper.simulated import Runs


class Arrangement(NamedTuple):
    """The labels of a cell that make its panel, its row and its column."""

    panel: tuple[str, ...]
    row: tuple[str, ...]
    column: tuple[str, ...]


class Item(NamedTuple):
    """`compare` is a method of `Runs` where `simulated`. The cells of one `family` share one error rate."""

    title: str
    family: str
    compare: Callable[..., Comparison] | None
    arrangement: Arrangement = Arrangement((), (), ())
    series: Callable[[], computed.Series] | None = None

    @property
    def simulated(self) -> bool:
        return self.family in ("rates", "degrees", "richness")

    def ours(self, runs: Runs, cell: Labels) -> Comparison:
        compare: Any = self.compare
        return compare(runs, cell) if self.simulated else compare(cell)


_BY_ORDER = Arrangement(("size",), ("h",), ("k",))
_BY_STEP = Arrangement(("size",), ("method", "step"), ("h",))
_DEGREES = Arrangement(("size",), ("quantity", "k"), ("h",))
_ONE_ROW = Arrangement((), (), ("h",))
_QUANTITIES = Arrangement(("data",), ("k",), ("quantity",))
_SPLINE1, _SPLINE2, _SPLINE3 = "0.9 Q_1 + 0.1 Q_15", "0.9 Q_3 + 0.1 Q_15", "0.7 Q_1 + 0.3 Q_15"

ITEMS = {
    "table1": Item("The largest h-monotone Poisson rate, lambda^h", "formulas", computed.threshold, _ONE_ROW),
    "table2": Item("Rejection rates of P1 on Poisson(lambda^h)", "rates", Runs.rate, _BY_ORDER),
    "table3": Item(
        "Row 0 and P1's critical value, for 1,000 observations of Poisson(lambda^2)",
        "formulas",
        computed.first_row,
        Arrangement((), ("k",), ("quantity",)),
    ),
    "table4": Item("Sequential rejection rates of P1 on Poisson(lambda^h)", "rates", Runs.sequential_rate, _BY_ORDER),
    "table5": Item(
        "Rejection rates of P2 on Poisson(lambda^h)", "rates", Runs.rate, Arrangement(("size",), ("h",), ("step",))
    ),
    "table6": Item(
        "Rejection rates of P1 for convexity, on the models of Balabdaoui et al.",
        "rates",
        Runs.rate,
        Arrangement((), ("model", "size", "balabdaoui"), ("method",)),
    ),
    "table7": Item("The least size for the spline with one knot, at 15", "formulas", computed.spline_bound, _ONE_ROW),
    "table8": Item(f"Rejection rates on {_SPLINE1}", "rates", Runs.rate, _BY_STEP),
    "table9": Item(f"Rejection rates on {_SPLINE2}", "rates", Runs.rate, _BY_STEP),
    "table10": Item(f"Rejection rates on {_SPLINE3}", "rates", Runs.rate, _BY_STEP),
    "table11": Item("The degree by P1 on Poisson(lambda^h)", "degrees", Runs.degree, _DEGREES),
    "table12": Item(f"The degree by P1 on {_SPLINE1}", "degrees", Runs.degree, _DEGREES),
    "table13": Item(f"The degree by P2 on {_SPLINE2}", "degrees", Runs.degree, _DEGREES),
    "table14": Item(
        "Both richness estimators: mean, relative error in percent, and runs in 500 with no estimate",
        "richness",
        Runs.both_estimators,
        Arrangement(("size", "estimator"), ("k", "quantity"), ("h",)),
    ),
    "table15": Item(
        "The effect of k_max on the empirical estimate",
        "richness",
        Runs.richness,
        Arrangement(("size",), ("k_max", "quantity"), ("h",)),
    ),
    "table16": Item("Tests and estimates on three real data sets", "examples", computed.real_data, _QUANTITIES),
    "table17": Item("The gut microbiome at orders 7 to 13", "examples", computed.real_data, _QUANTITIES),
    "figure1": Item(
        "How lambda^h falls with h",
        "figures",
        computed.threshold_line,
        Arrangement((), ("panel",), ("quantity",)),
        computed.threshold_series,
    ),
    "figure2": Item(
        "Sizes for 95% power: the parametric test and P1",
        "figures",
        computed.size_line,
        Arrangement((), ("quantity",), ()),
        computed.size_series,
    ),
    "figure3": Item("The splines with two knots", "figures", None, series=computed.spline_series),
    "figure4": Item("Seen and unseen classes in the real data sets", "figures", None, series=computed.example_series),
}
FAMILIES = tuple(dict.fromkeys(item.family for item in ITEMS.values()))


def select(wanted: Iterable[str | int] | str | int | None) -> list[str]:
    """The items that some names stand for, in the paper's order: 2, "table2", "Fig. 1", "rates", "all"."""
    texts = [wanted] if isinstance(wanted, str | int) else list(wanted or ["all"])
    chosen = {name for text in texts for name in _named(text)}
    return [name for name in ITEMS if name in chosen]


def _named(text: str | int) -> list[str]:
    word = re.sub(r"[\s._-]", "", str(text).lower())
    word = re.sub(r"^(t|tab)?(?=\d)", "table", re.sub(r"^(f|fig)(?=\d)", "figure", word))
    names = [
        name for name, item in ITEMS.items() if word in (name, item.family, "all", name.rstrip("0123456789") + "s")
    ]
    if not names:
        raise ValueError(
            f"The paper has no {text!r}; choose table1 to table17, figure1 to figure4, or one of the groups "
            f"{', '.join(FAMILIES)}, tables and all."
        )
    return names
