"""What `estimate_richness` returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from kmono_jax.inference.results import shown_pvalue
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.inference.richness.rows import Assumed, AveragedBootstrap, OrderRow, PaperChoice, RichnessBootstrap
from kmono_jax.kernels.richness.occasions import BY_OCCASIONS
from kmono_jax.runtime.lazy import LazyFields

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
_WHOLE_COLUMNS = ("observed", "degree", "occasions")


@dataclass(frozen=True, repr=False, kw_only=True)
class RichnessResult(LazyFields):
    """The number of classes in the population behind one sample. A missing number is None, never NaN.

    The figure to quote is `reported`, with `interval`. Tables call it "classes". With a `fraction`, the fields from
    `estimate` to `chao2_interval` are empty but for Chao and Lin's bound, since they suppose replacement.

    Attributes:
        observed: D, the number of classes seen; None if the sample could not be read.
        averaged: our best single figure for the classes, seen and unseen. It draws on both assumptions.
        averaged_standard_error: its noise from sample to sample. The interval is wider, as it also allows for bias.
        interval: (lower, upper) about `reported`, at the confidence asked for.
        lower_bound: the one-sided bound at that confidence; D where there is no interval.
        estimate: the k-monotone estimate, whose own limits are in `k_monotone`. If it is None, a warning says why.
        standard_error: that of `estimate`, with its order taken as given.
        degree: the order of the estimate. 0 means that the frequencies are not even decreasing.
        tested_degree: the last order before the first that `options.method` rejects.
        table: one row for each k from 1 to `k_max`.
        paper: the paper's choice under "p1", "p2" and `options.method`.
        k_monotone: the `estimate`, `interval` and `lower_bound` under that assumption alone.
        poisson_mixture: the same under a Poisson mixture, or a binomial one where there are `occasions`.
        others: the estimates "chao1", "chao1_bias_corrected", "ichao1", "ace", "ace1" and "chiu"; and where there
            are `occasions`, "chao2", "jackknife1" and "jackknife2". With a `fraction`, "chao_lin" alone.
        chao1_interval: Chao's log-normal interval about Chao1.
        chao2_interval: that about Chao2, where there are `occasions`.
        sample_coverage: the share of the population's individuals whose class was seen. None with a lumped tail.
        occasions: the number of occasions of presence data or capture histories.
        fraction: the share of the population that was sampled without replacement, if one was given.
        bootstrap: the resampling summary of the k-monotone estimate, if one was asked for.
        averaged_bootstrap: that of `averaged`.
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
    averaged_standard_error: float | None = None
    averaged_bootstrap: AveragedBootstrap | None = None
    fraction: float | None = None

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
        if self.fraction == 1:
            return f"Exactly {self.observed:,} {'class' if self.observed == 1 else 'classes'}: all was sampled."
        if self.fraction is not None:
            seen += f" in {100 * self.fraction:.3g}% of the population"
        assumed = {"k_monotone": f"; k = {self.degree}", "poisson_mixture": f"; {self.mixture_name}"}
        condition = ", if abundances are k-monotone" if self.options.assume == "k_monotone" else ""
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
        """Every field, as strict JSON can hold it. "classes", which is `reported`, comes first with its limits."""
        fields = _plain(asdict(self))
        first = {"observed": self.observed, "classes": self.reported}
        first |= {name: fields[name] for name in ("interval", "lower_bound")}
        return first | fields | {"at_limit": self.at_limit, "disagreement": self.disagreement}

    def to_row(self) -> dict[str, Any]:
        """The main figures as one flat record, whose keys depend on the options alone.

        "classes" and its limits come first. "degree", "estimate", "standard_error" and "bootstrap_..." belong to
        the k-monotone estimate, and repeat the columns "k_monotone_...".
        """
        row: dict[str, Any] = {"observed": self.observed, **self._headline_columns()}
        row |= {"averaged": self.averaged, "averaged_standard_error": self.averaged_standard_error}
        if self.options.bootstrap:
            row |= _bootstrap_columns("averaged_bootstrap", self.averaged_bootstrap)
        row |= {"sample_coverage": self.sample_coverage, "occasions": self.occasions}
        if self.options.without_replacement:
            row |= {"fraction": self.fraction, "chao_lin": self.others.get("chao_lin")}
        else:
            row |= self._other_estimates() | self._k_monotone_columns()
        return {**row, "warnings": " ".join(self.warnings)}

    def _headline_columns(self) -> dict[str, float | None]:
        lower, upper = self.interval or (None, None)
        return {"classes": self.reported, "lower": lower, "upper": upper, "lower_bound": self.lower_bound}

    def _other_estimates(self) -> dict[str, float | None]:
        columns = {"poisson_mixture": self.poisson_mixture.estimate if self.poisson_mixture else None}
        columns |= {name: self.others.get(name) for name in ESTIMATOR_LABELS}
        for name, span in (("chao1", self.chao1_interval), ("chao2", self.chao2_interval)):
            columns[f"{name}_lower"], columns[f"{name}_upper"] = span or (None, None)
        return columns

    def _k_monotone_columns(self) -> dict[str, float | None]:
        lower, upper = self.k_monotone.interval if self.k_monotone else (None, None)
        figures = {"estimate": self.estimate, "standard_error": self.standard_error, "degree": self.degree}
        if self.options.bootstrap:
            figures |= _bootstrap_columns("bootstrap", self.bootstrap)
        columns = {"k_monotone_estimate": self.estimate, "k_monotone_lower": lower, "k_monotone_upper": upper}
        columns |= {f"k_monotone_{name}": value for name, value in figures.items()} | figures
        for method in self.options.paper_methods:
            choice = self.paper.get(method, PaperChoice(None, None, None))
            columns |= {f"paper_{method}_degree": choice.degree, f"paper_{method}_estimate": choice.estimate}
        return columns

    def to_frame(self) -> "pd.DataFrame":
        """The figure to quote and its limits, beside the k-monotone `estimate` and test at each order `k`.

        `chosen` marks the order of the result's own `estimate`. With a `fraction` there are no orders, and the one
        row is `to_row()`.
        """
        import pandas as pd

        if self.options.without_replacement:
            return pd.DataFrame([self.to_row()])
        headline = self._headline_columns()
        columns = [*headline, *OrderRow.__annotations__]
        frame = pd.DataFrame([headline | asdict(row) for row in self.table], columns=columns)
        frame = frame.astype(dict.fromkeys([*headline, "estimate", "standard_error", "pvalue"], float))
        return frame.assign(chosen=frame["k"] == self.degree)

    def __repr__(self) -> str:
        lines = [self.headline, *self.assumption_lines()]
        if self.table:
            header = ("k", "k-monotone", "std. error", f"p-value ({self.options.method})", "")
            lines += _aligned([header, *map(self.table_line, self.table)])
            choices = (f"{_whole(c.estimate)} (k = {c.degree} by {m})" for m, c in self.paper.items())
            lines.append(f"Paper's rule: {', '.join(choices)}")
        lines += [*self.classical_lines(), *self.error_lines()]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def error_lines(self) -> list[str]:
        """The report's sentences on the noise of the averaged estimate, and on the bootstraps."""
        lines = []
        subject = "the estimate" if self.options.without_replacement else "the averaged estimate"
        if self.averaged_standard_error is not None and self.fraction != 1:
            error = _whole(self.averaged_standard_error)
            lines.append(f"Standard error of {subject}: {error}. It leaves out bias, which the interval allows for.")
        for name, spread in ((subject, self.averaged_bootstrap), ("the k-monotone estimate", self.bootstrap)):
            if spread:
                lines.append(
                    f"Bootstrap of {name}: standard error {_whole(spread.standard_error)}, interval "
                    f"{_span(spread.interval)} ({spread.resamples:,} resamples, {spread.undefined:,} with no estimate)."
                )
        return lines

    def assumption_lines(self) -> list[str]:
        """The report's sentences on each assumption, and on their disagreement."""
        if not self.k_monotone and not self.poisson_mixture:
            return []
        order = f" at k = {self.degree}" if self.k_monotone else ""
        named = (f"k-monotone estimate{order}", self.k_monotone), (self.mixture_name, self.poisson_mixture)
        lines = [
            f"{name}: {_whole(one.estimate)} ({_span(one.interval)})." if one else f"{name}: none."
            for name, one in named
        ]
        both = [f"The averaged estimate: {_whole(self.averaged)}."] if self.options.assume != "either" else []
        return [f"The {lines[0]}", f"Under a {lines[1]}", *both, *filter(None, [self.disagreement])]

    def classical_lines(self) -> list[str]:
        """The report's sentences on the other estimators and on coverage."""
        if not self.others or self.fraction == 1:
            return []
        labels = ESTIMATOR_LABELS | {"chao_lin": "Chao and Lin's lower bound"}
        spans = {"chao1": self.chao1_interval, "chao2": self.chao2_interval}
        shown = {
            name: f"{labels[name]} {'undefined' if value is None else _whole(value)}"
            + (f" ({_span(spans[name])})" if spans.get(name) else "")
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
        marks = [mark for mark, applies in (("rejected", row.reject), ("chosen", row.k == self.degree)) if applies]
        figures = (_whole(value).replace(",", "") for value in (row.estimate, row.standard_error))
        return str(row.k), *figures, shown_pvalue(row.pvalue, row.pvalue_error), ", ".join(marks)


class RichnessResults(dict[str, RichnessResult]):
    """{sample name: RichnessResult}, in the input's order. A bad sample is there too, with its reason."""

    @property
    def problems(self) -> dict[str, str]:
        """{sample name: reason} for those that have no k-monotone `estimate`. They may still have `averaged`.

        With a `fraction`, it lists those that have no `averaged`.
        """
        return {
            name: result.warnings[0]
            for name, result in self.items()
            if (result.averaged if result.options.without_replacement else result.estimate) is None
        }

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each sample's `to_dict()`, by name."""
        return {name: result.to_dict() for name, result in self.items()}

    def to_frame(self) -> "pd.DataFrame":
        """Each sample's `to_row()`. The figure to quote is "classes", with the limits beside it."""
        import pandas as pd

        frame = pd.DataFrame([{"sample": name, **result.to_row()} for name, result in self.items()])
        numeric = frame.columns.drop(["sample", "warnings"], errors="ignore")
        return frame.astype({c: "Int64" if c.endswith(_WHOLE_COLUMNS) else float for c in numeric})

    def __repr__(self) -> str:
        header = ["sample", "observed", "classes", "interval", "k-monotone", "k", "warnings"]
        rows = [header]
        for name, result in list(self.items())[:10]:
            answer = _whole(result.observed), _whole(result.reported), _span(result.interval)
            rows.append([repr(name), *answer, *map(_whole, (result.estimate, result.degree, len(result.warnings)))])
        if any(result.options.without_replacement for result in self.values()):
            rows = [row[:4] + row[6:] for row in rows]
        more = [f"... and {len(self) - 10:,} more samples"] if len(self) > 10 else []
        return "\n".join(_aligned(rows) + more)


def _bootstrap_columns(prefix: str, spread: RichnessBootstrap | AveragedBootstrap | None) -> dict[str, float | None]:
    error, interval = (spread.standard_error, spread.interval) if spread else (None, None)
    lower, upper = interval or (None, None)
    return {f"{prefix}_standard_error": error, f"{prefix}_lower": lower, f"{prefix}_upper": upper}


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
