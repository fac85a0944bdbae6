"""The report of `kmono fit`, and the rows of its table."""

from collections.abc import Iterator
from typing import Any

from kmono_jax.cli.series import Record
from kmono_jax.cli.terminal import counted, number, print_table, say

_ROWS_SHOWN = 30
_CELL_FIELDS = ("value", "or_more", "count", "fitted_count", "pmf", "knot_weight")


def rows_by_cell(records: list[Record]) -> Iterator[Record]:
    """One row for each sample and cell."""
    usable = next(record for record in records if record["pmf"] is not None)
    no_cell = dict.fromkeys(next(_cells(usable)))
    for record in records:
        own = {name: record[name] for name in ("k", "converged", "gap", "unseen")}
        own["warnings"] = " ".join(record["warnings"])
        if usable["loglik"] is not None:
            own["loglik"] = record["loglik"]
        for cell in [no_cell] if record["pmf"] is None else _cells(record):
            yield {"sample": record["sample"], **cell, **own}


def print_fits(records: list[Record], normalize: bool) -> None:
    if len(records) > 1:
        _print_many(records)
        return
    (record,) = records
    _print_summary(record, normalize)
    if record["atoms"] is not None:
        atoms = zip(record["atoms"].tolist(), record["atom_weights"].tolist(), strict=True)
        print_table([record["atom_parameter"], "weight"], ([f"{atom:.6g}", f"{weight:.6g}"] for atom, weight in atoms))
        say("")
    _print_cells(record)


def _cells(record: Record, most: int | None = None) -> Iterator[Record]:
    pmf, band, edges = record["pmf"], record["band"], record["edges"]
    counts, total = record["counts"][:most].tolist(), float(record["counts"].sum())
    weights = {}
    if record["knots"] is not None:
        weights = dict(zip(record["knots"].tolist(), record["knot_weights"].tolist(), strict=True))
    for cell, share in enumerate(pmf[:most].tolist()):
        count, is_last = counts[cell] if cell < len(counts) else 0, cell == len(pmf) - 1
        weight = sum(x for knot, x in weights.items() if knot >= cell) if is_last else weights.get(cell, 0.0)
        values = [
            cell + record["start"] if edges is None else _lower_edge(edges, cell),
            record["lumped"] and is_last,
            int(count) if count == int(count) else count,
            share * total,
            share,
            weight if weights else None,
        ]
        row = dict(zip(_CELL_FIELDS, values, strict=True))
        if band is not None:
            has_limits = cell < len(band["lower"]) and not band["rejected"]
            row |= {side: float(band[side][cell]) if has_limits else None for side in ("lower", "upper")}
        yield row


def _lower_edge(edges: Any, cell: int) -> float:
    """A fit may go on past the last bin."""
    return float(edges[cell] if cell < len(edges) else edges[0] + cell * (edges[1] - edges[0]))


def _print_summary(record: Record, normalize: bool) -> None:
    best = "likeliest" if record["loss"] == "likelihood" else "nearest"
    kind = "distribution" if normalize else "sequence"
    if record["k"] is not None:
        subject = f"{record['k']}-monotone {kind} has {counted(len(record['knots']), 'knot')}, and"
    elif record["atoms"] is not None:
        subject = f"{kind} that is {record['shape']} has {counted(len(record['atoms']), 'atom')}, and"
    else:
        subject = f"{kind} that is {record['shape']}"
    proof = "proved optimal" if record["converged"] else "NOT proved optimal"
    say(f"The {best} {subject} is {proof} (gap {record['gap']:.0e}).")
    if record["loglik"] is not None:
        say(f"Its log-likelihood is {record['loglik']:,.4f}.")
    if record["unseen"] is not None:
        total = record["unseen"] + record["size"]
        say(
            f"Extrapolated to the value 0, it gives {record['unseen']:,.0f} unseen classes, or {total:,.0f} in all; "
            "`kmono richness` gives an interval."
        )
    if (band := record["band"]) is not None:
        level = f"{100 * band['confidence']:g}%"
        if band["rejected"]:
            say(f"There is no {level} band: the counts reject the shape.")
        else:
            chance = f"{'at least' if band['exact'] else 'about'} {level}"
            say(f"If the shape is true, the band holds every probability at once with a chance of {chance}.")
    say("")


def _print_cells(record: Record) -> None:
    style = ".2f" if record["counts"].sum() >= 10 else ".4f"
    columns = {
        "value" if record["edges"] is None else "from": lambda cell: f"{cell['value']:.10g}{'+' * cell['or_more']}",
        "count": lambda cell: cell["count"] if isinstance(cell["count"], int) else f"{cell['count']:.6g}",
        "fitted count": lambda cell: number(cell["fitted_count"], style),
        "probability": lambda cell: number(cell["pmf"], ".6f"),
    }
    if record["band"] is not None and not record["band"]["rejected"]:
        columns["lower"] = lambda cell: number(cell["lower"], ".6f", missing="")
        columns["upper"] = lambda cell: number(cell["upper"], ".6f", missing="")
    if record["knots"] is not None:
        columns["knot weight"] = lambda cell: number(cell["knot_weight"] or None, ".4g", missing="")
    print_table(list(columns), ([entry(cell) for entry in columns.values()] for cell in _cells(record, _ROWS_SHOWN)))
    if (more := len(record["pmf"]) - _ROWS_SHOWN) > 0:
        say(f"... and {counted(more, 'more cell')}, which --json and --output list.")


def _print_many(records: list[Record]) -> None:
    proved = sum(bool(record["converged"]) for record in records)
    say(f"The fit is proved optimal in {proved:,} of {counted(len(records), 'sample')}.", "")

    def row(record: Record) -> Record:
        sizes = {name: None if record[name] is None else len(record[name]) for name in ("knots", "atoms")}
        return {
            "sample": record["sample"],
            "observations": record["size"],
            "k": record["k"],
            **sizes,
            "unseen": None if record["unseen"] is None else number(record["unseen"]),
            "loglik": None if record["loglik"] is None else number(record["loglik"], ",.2f"),
            "gap": number(record["gap"], ".0e"),
            "optimal": {True: "yes", False: "no"}.get(record["converged"]),
            "band": record["band"] and ("rejected" if record["band"]["rejected"] else "found"),
        }

    rows = list(map(row, records))
    filled = [name for name in rows[0] if any(one[name] is not None for one in rows)]
    print_table(filled, ([one[name] for name in filled] for one in rows), left=["sample"])
    say("", "--sample NAME shows the fit of one sample, and --output writes them all.")
