"""What `kmono test` prints."""

from collections import Counter
from typing import Any

from kmono_jax.cli import terminal
from kmono_jax.cli.series import Record, Series, SeriesSet
from kmono_jax.cli.terminal import counted, number, print_table, say


def print_tests(data: SeriesSet, records: list[Record], options: Record) -> None:
    _report_one(records[0]) if len(records) == 1 else _report_many(records, options.get("k"))
    say("", data.description, _settings(data, records, options))


def tests_of(record: Record) -> list[Record]:
    return (record["tests"] or []) if "tests" in record else [record]


def decisive_test(record: Record) -> Record:
    """The first test that did not pass, or else the last."""
    tests = tests_of(record)
    return next((one for one in tests if one["reject"] is not False), tests[-1])


def _report_one(record: Record) -> None:
    say(_headline(record), "")
    rows = (
        [
            one["k"],
            *(number(one[name], ".4g") for name in ("statistic", "critical_value")),
            _pvalue(one),
            number(one["pvalue_error"], ".1g"),
            None if one["worst_cell"] is None else one["worst_cell"] + record["start"],
            _verdict(one),
        ]
        for one in tests_of(record)
    )
    print_table(["k", "statistic", "critical value", "p-value", "its error", "worst at value", ""], rows, left=[""])


def _report_many(records: list[Record], k: int | None) -> None:
    if k is None:
        degrees = Counter(map(_degree, sorted(records, key=lambda one: (one["degree"] is None, one["degree"]))))
        tally = (f"{degree} in {counted(times, 'sample')}" for degree, times in degrees.items())
        say(f"The degree is {', '.join(tally)}.", "")
    else:
        rejected = sum(bool(record["reject"]) for record in records)
        say(f"{_shape(k)} is rejected in {rejected:,} of {counted(len(records), 'sample')}.", "")
    orders = [one["k"] for one in tests_of(next(record for record in records if record["size"]))]

    def row(record: Record) -> list[Any]:
        pvalues = [_pvalue(one) for one in tests_of(record)] or [terminal.MISSING] * len(orders)
        return [record["sample"], record["size"], _degree(record) if k is None else _verdict(record), *pvalues]

    header = ["sample", "observations", "degree" if k is None else "", *(f"p (k = {order})" for order in orders)]
    print_table(header, map(row, records), left=["sample", ""])


def _settings(data: SeriesSet, records: list[Record], options: Record) -> str:
    window = max((record["window"] or 0 for record in records), default=0)
    rows = max(series.cells - 1 for series in data.samples.values() if isinstance(series, Series))
    tested = f"the first {window:,} differences, of {rows:,} (see --window)" if 0 < window < rows else "all differences"
    return f"Settings: {terminal.method_name(options['method'])} test of {tested} at level {options['alpha']:g}."


def _headline(record: Record) -> str:
    decisive, data = decisive_test(record), f"on {counted(record['size'], 'observation')}"
    finding = f"{_shape(decisive['k'])} is {_verdict(decisive)}"
    if decisive["reject"] is None:
        return f"No answer: the test of order {decisive['k']} failed."
    if decisive["worst_cell"] is None:
        tested = sum(one["worst_cell"] is not None for one in tests_of(record))
        if not tested:
            return "No answer: the data have too few cells to test."
        return f"No order up to {tested} is rejected, {data}; the data have too few cells to test a higher one."
    if record.get("at_limit"):
        return f"Degree {record['degree']} or more: no order up to {record['degree']} is rejected, {data}."
    degree = f"Degree {record['degree']}: " if "degree" in record else ""
    return f"{degree}{finding} (p-value {_pvalue(decisive)}, {data})."


def _shape(k: int) -> str:
    return f"{k}-monotonicity" + {1: " (a decreasing shape)", 2: " (a convex shape)"}.get(k, "")


def _verdict(one: Record) -> str:
    if one["reject"] is None:
        return "failed"
    return "rejected" if one["reject"] else "not testable" if one["worst_cell"] is None else "not rejected"


def _degree(record: Record) -> str:
    return "unknown" if record["degree"] is None else f"{record['degree']}{' or more' * record['at_limit']}"


def _pvalue(one: Record) -> str:
    from kmono_jax.inference.results import shown_pvalue

    return shown_pvalue(one["pvalue"], one["pvalue_error"])


def print_disagreements(records: list[Record], others: list[Record], method: str) -> None:
    """The orders on which the other default `method` decides otherwise."""
    for record, second in zip(records, others, strict=True):
        for one, two in zip(tests_of(record), tests_of(second), strict=False):
            if {one["reject"], two["reject"]} == {True, False}:
                where = f" in {record['sample']}" if len(records) > 1 else ""
                say(
                    f"By --method {method}, the default {'with' if method == 'p1' else 'without'} -k, order {one['k']} "
                    f"is {_verdict(two)}{where} (p-value {_pvalue(two)})."
                )
