"""What `kmono test` prints."""

from collections import Counter
from typing import Any

from kmono_jax.cli import terminal
from kmono_jax.cli.series import Record, Series, SeriesSet
from kmono_jax.cli.terminal import counted, number, print_table, say


def print_tests(data: SeriesSet, records: list[Record], options: Record) -> None:
    usable = [series for series in data.samples.values() if isinstance(series, Series)]
    if len(records) == 1:
        _report_one(records[0], usable[0])
    else:
        _report_many(records, options)
    say("", data.description, *data.counted, *_binning(usable), _settings(usable, records, options))


def tests_of(record: Record) -> list[Record]:
    return (record["tests"] or []) if "tests" in record else [record]


def decisive_test(record: Record) -> Record:
    """The first test that did not pass, or else the last."""
    tests = tests_of(record)
    return next((one for one in tests if one["reject"] is not False), tests[-1])


def _report_one(record: Record, series: Series) -> None:
    say(_headline(record), "")
    # A difference of whole values is known by its first.
    by_first = series.is_whole and "shape" not in record

    def worst(one: Record) -> Any:
        if one["worst_values"] is None:
            return None
        low, high = one["worst_values"]
        return low if by_first or low == high else f"{low:.6g} to {high:.6g}"

    def row(one: Record) -> list[Any]:
        numbers = [number(one[name], ".4g") for name in ("statistic", "critical_value")]
        return [one["k"], *numbers, _pvalue(one), number(one["pvalue_error"], ".1g"), worst(one), _verdict(one)]

    header = ["k", "statistic", "critical value", "p-value", "its error", "worst at value" + "s" * (not by_first), ""]
    first = 1 if "shape" in record else 0
    print_table(header[first:], (row(one)[first:] for one in tests_of(record)), left=[""])
    if "effective_size" in record:
        say("", f"Sampling: {_sampling(record)}.")


def _report_many(records: list[Record], options: Record) -> None:
    tests = tests_of(next(record for record in records if record["size"]))
    is_degree = "k_max" in options
    if is_degree:
        degrees = Counter(map(_degree, sorted(records, key=lambda one: (one["degree"] is None, one["degree"]))))
        tally = (f"{degree} in {counted(times, 'sample')}" for degree, times in degrees.items())
        say(f"The degree is {', '.join(tally)}.", "")
    else:
        rejected = sum(bool(record["reject"]) for record in records)
        say(f"{_shape(tests[0])} is rejected in {rejected:,} of {counted(len(records), 'sample')}.", "")
    known = {"adjusted_pvalue": ".3g", "effective_size": ",.0f", "design_effect": ".2f"}
    extras = {name: style for name, style in known.items() if any(name in record for record in records)}

    def row(record: Record) -> list[Any]:
        pvalues = [_pvalue(one) for one in tests_of(record)] or [terminal.MISSING] * len(tests)
        further = [number(record.get(name), style) for name, style in extras.items()]
        return [
            record["sample"],
            record["size"],
            _degree(record) if is_degree else _verdict(record),
            *pvalues,
            *further,
        ]

    header = ["sample", "observations", "degree" if is_degree else ""]
    header += [f"p (k = {one['k']})" if one["k"] else "p-value" for one in tests]
    header += [name.replace("_pvalue", " p").replace("_", " ") for name in extras]
    print_table(header, map(row, records), left=["sample", ""])


def _sampling(record: Record) -> str:
    from kmono_jax.inference.results import Sampling

    return str(Sampling._make(record[name] for name in Sampling._fields))


def _binning(usable: list[Series]) -> list[str]:
    series = usable[0]
    if series.histogram is None or len(usable) > 1:
        return []
    low, high = series.span(0, series.cells - 1)
    cells = "one for each whole value" if series.is_whole else f"closed on the {series.histogram.closed}"
    share = f"; they hold {series.histogram.share:.1%} of the observations" if series.histogram.share < 1 else ""
    return [f"There are {counted(series.cells, 'cell')} from {low:g} to {high:g}, {cells}{share}."]


def _settings(usable: list[Series], records: list[Record], options: Record) -> str:
    window = max((record["window"] or 0 for record in records), default=0)
    rows = max(series.cells - 1 for series in usable)
    if "shape" in options:
        tested = ""
    elif 0 < window < rows:
        tested = f" of the first {window:,} differences, of {rows:,} (see --window)"
    else:
        tested = " of all differences"
    parts = [f"{terminal.method_name(options['method'])} test{tested} at level {options['alpha']:g}"]
    if "adjust" in options:
        parts.append(f"adjusted by {'Holm' if options['adjust'] == 'holm' else 'Benjamini and Hochberg'}")
    if not any("effective_size" in record for record in records):
        parts.append("for independent observations")
    if any(series.truncated for series in usable):
        parts.append("with nothing supposed past the last cell")
    return f"Settings: {', '.join(parts)}."


def _headline(record: Record) -> str:
    decisive, data = decisive_test(record), f"on {counted(record['size'], 'observation')}"
    finding = f"{_shape(decisive)} is {_verdict(decisive)}"
    if decisive["reject"] is None:
        return (
            f"No answer: the test of order {decisive['k']} failed." if decisive["k"] else "No answer: the test failed."
        )
    if decisive["worst_cell"] is None:
        tested = sum(one["worst_cell"] is not None for one in tests_of(record))
        if not tested:
            return "No answer: the data have too few cells to test."
        return f"No order up to {tested} is rejected, {data}; the data have too few cells to test a higher one."
    if record.get("at_limit"):
        return f"Degree {record['degree']} or more: no order up to {record['degree']} is rejected, {data}."
    degree = f"Degree {record['degree']}: " if "degree" in record else ""
    return f"{degree}{finding} (p-value {_pvalue(decisive)}, {data})."


def _shape(one: Record) -> str:
    if one["k"] is None:
        return f"The hypothesis that the data are {one['shape']}"
    return f"{one['k']}-monotonicity" + {1: " (a decreasing shape)", 2: " (a convex shape)"}.get(one["k"], "")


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
