"""A study's results as a table for the terminal. `--json` and `--output` give every column."""

from itertools import groupby
from typing import Any

from kmono_jax.cli.output import rows_of
from kmono_jax.cli.terminal import number, print_table, say

Row = dict[str, Any]

_LABELS = ("model", "method", "against", "estimator", "degree", "shape", "loss")
_HEADINGS = {
    "rejection_rate": "rejected",
    "standard_error": "std. error",
    "sequential_rate": "some order up to k",
    "sequential_standard_error": "its error",
    "mean_standard_error": "std. error",
    "relative_rmse": "rmse / N",
    "lower_bound_coverage": "bound holds",
    "relative_width": "width / N",
    "median_degree": "median k",
    "unpaired_standard_error": "if unpaired",
}
_SHARES = "Columns 0, 1, ... hold the share of data sets at each degree."


def print_study(study: Any) -> None:
    """The report on any `StudyResult`."""
    specification, rows = study.specification, rows_of(study.columns())
    kind = specification.kind
    if kind == "degree":
        rows = _by_setting(rows)
    if kind == "richness":
        rows = [{name: x for name, x in row.items() if not name.endswith("standard_error")} for row in rows]
    fewest, most = study.replicates.min(), study.replicates.max()
    each = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    say(f"{_subject(study)}: {each} data sets for each model and size, from seed {specification.seed}.", "")

    # The name of a family's member shows its parameter.
    hidden = {"family", *(member["parameter"] for member in study.families.values())} - set(_LABELS) - set(_HEADINGS)
    hidden |= {"replicates"} if fewest == most else set()
    hidden |= {name for name in ("failures", "undefined") if not any(row.get(name) for row in rows)}
    usual_style = ".4g" if kind == "estimator" else ".4f" if most < 10**7 else ".6f"
    styles = dict.fromkeys(["median", "median_degree", "alpha"], "g") | ({"mean": ".1f"} if kind == "richness" else {})

    def show(rows: list[Row], hidden: set[str]) -> None:
        names = [name for name in rows[0] if name not in hidden]
        cells = ([_cell(row[name], styles.get(name, usual_style)) for name in names] for row in rows)
        print_table([_HEADINGS.get(name, name) for name in names], cells, left=_LABELS)

    show(rows, hidden)
    if kind in ("power", "estimator") and specification.paired and (pairs := rows_of(dict(study.differences()))):
        compared = "risks" if kind == "estimator" else f"rates at level {specification.alpha:g}"
        say("", f"Differences between the {compared}, on the same data sets:", "")
        show(pairs, hidden | {"replicates"})
    if kind == "degree":
        say("", _SHARES)


def _subject(study: Any) -> str:
    specification = study.specification
    if specification.kind == "estimator":
        return "Estimator study"
    levels = sorted(study.levels) if specification.kind == "power" else [specification.alpha]
    subject = f"{specification.kind.capitalize()} study at {'levels' if len(levels) > 1 else 'level'} "
    subject += ", ".join(f"{level:g}" for level in levels)
    if specification.kind == "richness":
        return subject + (f", on a fraction {specification.fraction:g}" if specification.fraction else "")
    return subject + (", on truncated data" if specification.truncated else "")


def _by_setting(rows: list[Row]) -> list[Row]:
    """One row for each model, size and method, with the degrees across."""
    wide = []
    for _, group in groupby(rows, lambda row: (row["model"], row["size"], row["method"])):
        degrees = list(group)
        own = {name: x for name, x in degrees[0].items() if name not in ("degree", "share", "standard_error")}
        wide.append(own | {str(row["degree"]): row["share"] for row in degrees})
    return wide


def _cell(value: Any, style: str) -> Any:
    return number(value, style) if isinstance(value, float) else value
