"""What `estimate_richness` returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from kmono_jax.inference.results import shown_pvalue
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.inference.richness.rows import Assumed, OrderRow, PaperChoice, RichnessBootstrap
from kmono_jax.kernels.richness.occasions import BY_OCCASIONS

if TYPE_CHECKING:
    import pandas as pd

ESTIMATOR_LABELS = {
    "chao1": "Chao1",
    "chao1_bias_corrected": "bias-corrected Chao1",
    "ichao1": "iChao1",
    "ace": "ACE",
    "ace1": "ACE-1",
    "chiu": "Chiu",
    "chao2": "Chao2",
    "jackknife1": "first-order jackknife",
    "jackknife2": "second-order jackknife",
}


@dataclass(frozen=True, repr=False, kw_only=True)
class RichnessResult:
    """The number of classes in the population behind one sample. A missing number is None, never NaN.

    Attributes:
        observed: D, the number of classes seen; None if the sample could not be read.
        averaged: our best single figure for the classes, seen and unseen. It draws on both assumptions.
        interval: (lower, upper) at the confidence asked for, under `options.assume`.
        lower_bound: the one-sided bound at that confidence; D where there is no interval.
        estimate: the k-monotone estimate. If it is None, a warning says why.
        standard_error: that of `estimate`, with its order taken as given.
        degree: the order of the estimate. 0 means that the frequencies are not even decreasing.
        tested_degree: the last order before the first that `options.method` rejects.
        table: one row for each k from 1 to `k_max`.
        paper: the paper's choice under "p1", "p2" and `options.method`.
        k_monotone: the `estimate`, `interval` and `lower_bound` under that assumption alone.
        poisson_mixture: the same under a Poisson mixture, or a binomial one where there are `occasions`.
        others: the estimates "chao1", "chao1_bias_corrected", "ichao1", "ace", "ace1" and "chiu"; and where there
            are `occasions`, "chao2", "jackknife1" and "jackknife2".
        chao1_interval: Chao's log-normal interval about Chao1.
        chao2_interval: that about Chao2, where there are `occasions`.
        sample_coverage: the share of the population's individuals whose class was seen. None with a lumped tail.
        occasions: the number of occasions of presence data or capture histories.
        bootstrap: the resampling summary, if one was asked for and there is an estimate.
        warnings: what needs care, in plain sentences.
    """

    observed: int | None
    estimate: float | None = None
    standard_error: float | None = None
    interval: tuple[float, float] | None = None
    lower_bound: float | None = None
    degree: int | None = None
    tested_degree: int | None = None
    table: tuple[OrderRow, ...] = ()
    paper: Mapping[str, PaperChoice] = field(default_factory=dict)
    others: Mapping[str, float | None] = field(default_factory=dict)
    bootstrap: RichnessBootstrap | None = None
    warnings: tuple[str, ...] = ()
    options: RichnessOptions
    averaged: float | None = None
    k_monotone: Assumed | None = None
    poisson_mixture: Assumed | None = None
    chao1_interval: tuple[float, float] | None = None
    chao2_interval: tuple[float, float] | None = None
    sample_coverage: float | None = None
    occasions: int | None = None

    @property
    def at_limit(self) -> bool:
        """Whether the choice of degree ran to `k_max`."""
        return self.options.k is None and self.degree == self.options.k_max

    @property
    def reported(self) -> float | None:
        """The figure that `interval` surrounds: `averaged`, or the estimate under the one assumption asked for."""
        if self.options.assume == "poisson_mixture":
            return self.poisson_mixture.estimate if self.poisson_mixture else None
        return self.averaged if self.options.assume == "either" else self.estimate

    @property
    def headline(self) -> str:
        """The answer in a sentence."""
        if self.observed is None:
            return "No estimate: the sample could not be read."
        seen = f"{self.observed:,} observed"
        if self.reported is None or self.interval is None:
            return f"No estimate of the number of classes ({seen})."
        assumed = {"k_monotone": f"; k = {self.degree}", "poisson_mixture": f"; {self.mixture_name}"}
        condition = ", if abundances are k-monotone" * (self.options.assume == "k_monotone")
        return (
            f"About {_whole(self.reported)} {'class' if round(self.reported) == 1 else 'classes'} "
            f"({seen}{assumed.get(self.options.assume, '')}), {100 * self.options.confidence:g}% interval "
            f"{_span(self.interval)}, at least {_whole(self.lower_bound)}{condition}."
        )

    @property
    def mixture_name(self) -> str:
        """What `poisson_mixture` is called for these data."""
        return "Poisson mixture" if self.occasions is None else "binomial mixture"

    @property
    def disagreement(self) -> str | None:
        """A sentence, if the estimate under one assumption lies outside the interval under the other."""
        first, second = self.k_monotone, self.poisson_mixture
        if first is None or second is None:
            return None
        if all(a.interval[0] <= b.estimate <= a.interval[1] for a, b in ((first, second), (second, first))):
            return None
        return (
            f"The two assumptions disagree: k-monotone abundances give {_whole(first.estimate)} classes and a "
            f"{self.mixture_name} gives {_whole(second.estimate)}"
            + (", so the interval spans both." if self.options.assume == "either" else ".")
        )

    def to_dict(self) -> dict[str, Any]:
        """Every field, as strict JSON can hold it."""
        return {**_plain(asdict(self)), "at_limit": self.at_limit, "disagreement": self.disagreement}

    def to_row(self) -> dict[str, Any]:
        """The main figures as one flat record. Its keys depend on the options alone."""
        lower, upper = self.interval or (None, None)
        row: dict[str, Any] = {
            "observed": self.observed,
            "degree": self.degree,
            "estimate": self.estimate,
            "standard_error": self.standard_error,
            "lower": lower,
            "upper": upper,
            "lower_bound": self.lower_bound,
        }
        if self.options.bootstrap:
            spread = self.bootstrap
            row["bootstrap_standard_error"] = spread and spread.standard_error
            row["bootstrap_lower"], row["bootstrap_upper"] = (spread and spread.interval) or (None, None)
        for method in self.options.paper_methods:
            choice = self.paper.get(method, PaperChoice(None, None, None))
            row |= {f"paper_{method}_degree": choice.degree, f"paper_{method}_estimate": choice.estimate}
        others = {name: self.others.get(name) for name in ESTIMATOR_LABELS}
        row |= {**others, "averaged": self.averaged}
        for name, span in (("chao1", self.chao1_interval), ("chao2", self.chao2_interval)):
            row[f"{name}_lower"], row[f"{name}_upper"] = span or (None, None)
        row["poisson_mixture"] = self.poisson_mixture and self.poisson_mixture.estimate
        row |= {"sample_coverage": self.sample_coverage, "occasions": self.occasions}
        return {**row, "warnings": " ".join(self.warnings)}

    def to_frame(self) -> "pd.DataFrame":
        """The table over k, with `chosen` marking the order of the estimate."""
        import pandas as pd

        frame = pd.DataFrame(map(asdict, self.table), columns=list(OrderRow.__annotations__))
        frame = frame.astype({"estimate": float, "standard_error": float, "pvalue": float})
        return frame.assign(chosen=frame["k"] == self.degree)

    def __repr__(self) -> str:
        lines = [self.headline, *self.assumption_lines()]
        if self.table:
            header = ("k", "estimate", "std. error", f"p-value ({self.options.method})", "")
            lines += _aligned([header, *map(self.table_line, self.table)])
            choices = (f"{_whole(c.estimate)} (k = {c.degree} by {m})" for m, c in self.paper.items())
            lines += [f"Paper's rule: {', '.join(choices)}", *self.classical_lines()]
        if spread := self.bootstrap:
            lines.append(
                f"Bootstrap ({spread.resamples:,} resamples, {spread.undefined:,} undefined): "
                f"std. error {_whole(spread.standard_error)}, interval {_span(spread.interval)}"
            )
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def assumption_lines(self) -> list[str]:
        """The report's sentences on each assumption, and on their disagreement."""
        if not self.k_monotone and not self.poisson_mixture:
            return []
        order = f" at k = {self.degree}" * bool(self.k_monotone)
        named = (f"k-monotone estimate{order}", self.k_monotone), (self.mixture_name, self.poisson_mixture)
        lines = [
            f"{name}: {_whole(one.estimate)} ({_span(one.interval)})." if one else f"{name}: none."
            for name, one in named
        ]
        both = [f"The averaged estimate: {_whole(self.averaged)}."] * (self.options.assume != "either")
        return [f"The {lines[0]}", f"Under a {lines[1]}", *both, *filter(None, [self.disagreement])]

    def classical_lines(self) -> list[str]:
        """The report's sentences on the other estimators and on coverage."""
        spans = {"chao1": self.chao1_interval, "chao2": self.chao2_interval}
        shown = {
            name: f"{ESTIMATOR_LABELS[name]} {'undefined' if value is None else _whole(value)}"
            + f" ({_span(spans.get(name))})" * bool(spans.get(name))
            for name, value in self.others.items()
        }
        by_occasions = [shown.pop(name) for name in BY_OCCASIONS if name in shown]
        lines = [f"From the {self.occasions:,} occasions: {', '.join(by_occasions)}."] if by_occasions else []
        lines.append(f"Other estimators: {', '.join(shown.values())}.")
        if self.sample_coverage is not None:
            unit = "individuals" if self.occasions is None else "detections"
            lines.append(f"Sample coverage: the classes seen make up {self.sample_coverage:.1%} of all {unit}.")
        return lines

    def table_line(self, row: OrderRow) -> tuple[str, ...]:
        marks = ["rejected"] * bool(row.reject) + ["chosen"] * (row.k == self.degree)
        figures = (_whole(value).replace(",", "") for value in (row.estimate, row.standard_error))
        return str(row.k), *figures, shown_pvalue(row.pvalue, row.pvalue_error), ", ".join(marks)


class RichnessResults(dict[str, RichnessResult]):
    """{sample name: RichnessResult}, in the input's order. A bad sample is there too, with its reason."""

    @property
    def problems(self) -> dict[str, str]:
        """{sample name: reason} for those that have no k-monotone `estimate`. They may still have `averaged`."""
        return {name: result.warnings[0] for name, result in self.items() if result.estimate is None}

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each sample's `to_dict()`, by name."""
        return {name: result.to_dict() for name, result in self.items()}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each sample."""
        import pandas as pd

        frame = pd.DataFrame([{"sample": name, **result.to_row()} for name, result in self.items()])
        numeric = frame.columns.drop(["sample", "warnings"], errors="ignore")
        return frame.astype({c: "Int64" if c.endswith(("observed", "degree", "occasions")) else float for c in numeric})

    def __repr__(self) -> str:
        rows: list[tuple[str, ...]] = [("sample", "observed", "classes", "interval", "k-monotone", "k", "warnings")]
        for name, result in list(self.items())[:10]:
            answer = _whole(result.observed), _whole(result.reported), _span(result.interval)
            rows.append((repr(name), *answer, *map(_whole, (result.estimate, result.degree, len(result.warnings)))))
        more = [f"... and {len(self) - 10:,} more samples"] if len(self) > 10 else []
        return "\n".join(_aligned(rows) + more)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _whole(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}"


def _span(interval: tuple[float, float] | None) -> str:
    return "-" if interval is None else " to ".join(map(_whole, interval))


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: Iterable[str]) -> str:
        return "  ".join(text.rjust(width) for text, width in zip(row, widths, strict=True)).rstrip()

    return [line(row) for row in rows]
