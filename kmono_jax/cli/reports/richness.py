"""The reports on the number of classes, and on its curve."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from kmono_jax.cli.reports.reading import what_was_counted
from kmono_jax.cli.terminal import counted, method_name, number, print_table, say

if TYPE_CHECKING:
    from kmono_jax.data import Samples
    from kmono_jax.inference.richness.comparison.results import RichnessComparison
    from kmono_jax.inference.richness.curve_results import Curve
    from kmono_jax.inference.richness.options import RichnessOptions
    from kmono_jax.inference.richness.results import RichnessResult
    from kmono_jax.inference.richness.rows import PaperChoice

_HOLD_UNDER = {
    "either": "either assumption",
    "k_monotone": "k-monotone abundances",
    "poisson_mixture": "a Poisson mixture",
}


def how_it_was_read(samples: "Samples") -> list[str]:
    """The lines that a report takes as `reading`."""
    return [samples.description, *what_was_counted(samples)]


def report_richness(results: Mapping[str, "RichnessResult"], reading: Sequence[str]) -> None:
    first = next(iter(results.values()))
    if len(results) == 1:
        _report_one(first)
    else:
        _report_many(results)
    say("", *reading, _settings(first.options))


def report_comparison(result: "RichnessComparison", reading: Sequence[str]) -> None:
    header, *rows = result.table_lines()
    say(result.headline, "")
    print_table(header, rows, left=[""])
    say("")
    for (name, curve), size in zip(result.curves.items(), result.sizes, strict=True):
        say(
            f"{name}: {curve.richness.observed:,} classes in {curve.sample_size:,} {curve.unit}, with a coverage of "
            f"{curve.richness.sample_coverage:.1%}; compared at {size:,.0f}."
        )
    used = curve.richness.options
    totals = "" if used.without_replacement else f"; totals under {_HOLD_UNDER[used.assume]}"
    say("", *reading, f"Settings: {100 * used.confidence:g}% intervals; {_sampling(used)}{totals}.")


def report_curves(curves: Mapping[str, "Curve"], reading: Sequence[str], *, chosen_sizes: bool) -> None:
    first = next(iter(curves.values()))
    header = [first.unit, "classes", "lower", "upper", "coverage", ""]
    if len(curves) == 1:
        say(first.headline, "")
        print_table(header, map(_point, first.to_rows() if chosen_sizes else _landmarks(first)), left=[""])
    else:
        print_table(
            ["sample", first.unit, "observed", "coverage", f"more for {100 * first.target_coverage:g}%"],
            (
                [name, c.sample_size, c.richness.observed, number(c.richness.sample_coverage, ".1%"), c.further_effort]
                for name, c in curves.items()
            ),
            left=["sample"],
        )
        say("")
        if chosen_sizes:
            rows = ([name, *_point(row)] for name, curve in curves.items() for row in curve.to_rows())
            print_table(["sample", *header], rows, left=["sample", ""])
        else:
            say("--size N compares the samples at one size, and --plot draws their curves.")
    used = first.richness.options
    under = "" if used.without_replacement else f" under {_HOLD_UNDER[used.assume]}"
    say("", *reading, f"Settings: a {100 * used.confidence:g}% band{under}; {_sampling(used)}.")


def _landmarks(curve: "Curve") -> list[dict[str, Any]]:
    """About eight of the sizes, with the sample's own among them."""
    rows = curve.to_rows()
    stride, own = max(len(rows) // 8, 1), curve.sizes.tolist().index(curve.sample_size)
    chosen = rows[own % stride :: stride]
    if curve.richness.fraction is not None and chosen[-1] is not rows[-1]:
        chosen.append(rows[-1])  # the whole population
    return chosen


def _point(row: Mapping[str, Any]) -> list[object]:
    classes = (number(row[key], ".1f") for key in ("classes", "lower", "upper"))
    return [row["size"], *classes, number(row["coverage"], ".1%"), "extrapolated" if row["extrapolated"] else ""]


def _report_one(result: "RichnessResult") -> None:
    say(result.headline, *result.assumption_lines())
    if result.table:
        say("")
        header = ["k", "k-monotone", "std. error", "p-value", ""]
        print_table(header, map(result.table_line, result.table), left=[""])
        paper = (_paper_choice(method, choice, result.options.k_max) for method, choice in result.paper.items())
        say("", f"The paper's rule: {'; '.join(paper)}.")
    say(*result.classical_lines(), *result.error_lines())


def _paper_choice(method: str, choice: "PaperChoice", k_max: int) -> str:
    name = method_name(method)
    if not choice.degree:
        return f"{name} failed" if choice.degree is None else f"{name} allows no order"
    limit = ", the highest tried" if choice.degree == k_max else ""
    return f"{name} chooses k = {choice.degree}{limit} ({number(choice.estimate, missing='undefined')})"


def _report_many(results: Mapping[str, "RichnessResult"]) -> None:
    estimates = [result.reported for result in results.values() if result.reported is not None]
    lacking = f"; {len(results) - len(estimates):,} with no estimate" if len(estimates) < len(results) else ""
    span = f"From {min(estimates):,.0f} to {max(estimates):,.0f} classes in each" if estimates else "No estimate in any"
    say(f"{span} of {counted(len(results), 'sample')}{lacking if estimates else ''}.", "")
    rows = {name: result.to_row() for name, result in results.items()}
    chao = "chao2" if any(result.occasions for result in results.values()) else "chao1"
    columns = {"observed": "observed", "classes": "classes", "lower": "lower", "upper": "upper"}
    columns["lower_bound"] = "at least"
    if next(iter(results.values())).options.assume == "either":
        columns |= {"averaged_standard_error": "std. error", "averaged_bootstrap_standard_error": "bootstrap error"}
        columns |= {"estimate": "k-monotone", "degree": "k"}
    else:
        columns |= {"estimate": "k-monotone", "degree": "k"}
        columns |= {"standard_error": "its std. error", "bootstrap_standard_error": "its bootstrap error"}
    columns |= {chao: chao.title(), "chao_lin": "Chao-Lin", "fraction": "sampled", "sample_coverage": "coverage"}
    shares = ("fraction", "sample_coverage")
    styles = {key: ".1%" if key in shares else ".0f" for key in columns if key in next(iter(rows.values()))}
    print_table(
        ["sample", *(columns[key] for key in styles), "warnings"],
        (
            [name, *(number(row[key], style) for key, style in styles.items()), len(results[name].warnings) or ""]
            for name, row in rows.items()
        ),
        left=["sample"],
    )
    say("")
    if split := sum(result.disagreement is not None for result in results.values()):
        say(f"The two assumptions disagree on {counted(split, 'sample')}.")
    say("--sample NAME gives the full report on one sample.")


def _settings(used: "RichnessOptions") -> str:
    if used.without_replacement:
        return f"Settings: {100 * used.confidence:g}% limits; {_sampling(used)}."
    order = f"k fixed at {used.k}" if used.k else f"{used.selection} choice of k up to {used.k_max}"
    window = "all abundances" if used.window is None else f"the first {used.window:,} abundances"
    return (
        f"Settings: {100 * used.confidence:g}% limits under {_HOLD_UNDER[used.assume]}; {_sampling(used)}; "
        f"{used.estimator.replace('_', '-')} estimator; {order}; {method_name(used.method)} test of {window} "
        f"at level {used.alpha:g}."
    )


def _sampling(used: "RichnessOptions") -> str:
    if used.without_replacement:
        return "sampled at random without replacement"
    return "sampled with replacement (if not, give --fraction)"
