"""`kmono test`: whether counts are k-monotone, or up to which order they are."""

# ruff: noqa: PT028  (`test` is a command, not a test)

from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.options import given, window_option, with_defaults
from kmono_jax.cli.output import check_destinations, plain, print_json, write_figure, write_results
from kmono_jax.cli.reports.monotonicity import decisive_test, print_disagreements, print_tests, tests_of
from kmono_jax.cli.series import Counts, Record, Series, SeriesSet, Start, read_series, warn_of
from kmono_jax.cli.source import Source, with_source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A long tail is nearly all empty cells, which cost time and power and say little.
LONG_TAIL_WINDOW = 100

_TEST_FIELDS = ("statistic", "critical_value", "pvalue", "pvalue_error", "reject", "worst_cell")


@with_source
def test(
    source: Source,
    counts: Counts = None,
    k: Annotated[
        int | None, Option("-k", "--k", metavar="K", help="One order to test; by default all, which gives the degree.")
    ] = None,
    k_max: shared.KMax = None,
    method: shared.Method = None,
    window: Annotated[
        str | None,
        Option(metavar="N|all", help=f"Test only the first N differences. [default: {LONG_TAIL_WINDOW}]"),
    ] = None,
    start: Start = None,
    alpha: shared.Alpha = None,
    draws: shared.Draws = None,
    calibration: shared.Calibration = None,
    seed: shared.Seed = None,
    dtype: Annotated[
        str | None, Option(metavar="TYPE", help="float32 is far faster on most GPUs. [default: float64]")
    ] = None,
    as_json: shared.Json = False,
    output: shared.Output = None,
    plot: shared.Plot = None,
) -> None:
    """Test for k-monotonicity, or find its degree.

    Order 1 is decreasing, and order 2 is also convex. The default --method is p1 with -k, and combined without.

    \b
    kmono test --counts 176,202,78,35,8,1 -k 2
    kmono test drug_users --method p2
    kmono test policies.csv --column claims --by region -k 1
    """
    if k is not None and k_max is not None:
        raise ValueError("Give either -k, to test one order, or --k-max, to test all up to it.")
    check_destinations(output, plot, keep=[source.file])
    options = given(k=k, k_max=k_max, method=method, alpha=alpha, draws=draws, calibration=calibration, seed=seed)
    options |= window_option(window) | given(dtype=dtype)
    with terminal.working("Testing"):
        data = read_series(source, counts, start)
        data.check_panels(plot)
        options = _completed(options)
        blank = dict.fromkeys(["window", *(["degree", "at_limit", "tests"] if k is None else ["k", *_TEST_FIELDS])])
        records = data.analyse(partial(run_test, options=options), blank)

    if output:
        settings = {"window": LONG_TAIL_WINDOW} | options | source.options | given(start=start, counts=counts)
        write_results(output, "test", settings, _flat(records), results=records, source=source.file)
    if plot:
        write_figure(plot, _figure(data, records, options))
    if as_json:
        print_json(records)
        terminal.note(data.description)
    else:
        print_tests(data, records, options)
        if method is None:
            other = {"method": "p1" if k is None else "combined"}
            print_disagreements(records, data.analyse(partial(run_test, options=options | other), blank), **other)
    warn_of(records)


def run_test(series: Series, options: Record) -> Record:
    """The test of order `options["k"]`; without it, the degree and the test of each order."""
    from kmono_jax.inference.degree import estimate_degree
    from kmono_jax.inference.monotonicity import monotonicity_test

    options = {"window": LONG_TAIL_WINDOW if series.cells - 1 > LONG_TAIL_WINDOW else None} | options
    if "k" in options:
        result = monotonicity_test(series.data, lumped=series.lumped, **options)
        fields = {name: getattr(result, name) for name in _TEST_FIELDS}
        return {"window": options["window"], **_test_record(series, result.k, fields)}
    found = estimate_degree(series.data, lumped=series.lumped, **options)
    tests = [
        _test_record(series, order + 1, {name: getattr(found.tests, name)[order] for name in _TEST_FIELDS})
        for order in range(len(found.pvalues))
    ]
    degree = None if found.failed else int(found.degree)
    return {"window": options["window"], "degree": degree, "at_limit": bool(found.at_limit), "tests": tests}


def _test_record(series: Series, k: int, fields: Record) -> Record:
    """A test that failed has no decision, and one with no difference to read has no worst cell."""
    from kmono_jax.data.warnings import warn

    record = {"k": k, **plain(fields)}
    if record["pvalue"] is None:
        return record | {"reject": None, "worst_cell": None}
    if record["pvalue"] == 1 and series.cells - 1 <= (k if series.lumped else 0):
        warn("An order that the data have too few cells to test gets a p-value of 1, which is no evidence for it.")
        return record | {"worst_cell": None}
    return record


def _completed(options: Record) -> Record:
    from kmono_jax.inference.degree import estimate_degree
    from kmono_jax.inference.monotonicity import monotonicity_test

    names = ("method", "alpha", "draws", "calibration", "seed")
    if "k" in options:
        return with_defaults(monotonicity_test, options, *names)
    return with_defaults(estimate_degree, options, "k_max", *names)


def _flat(records: list[Record]) -> list[Record]:
    """One row for each sample and order."""
    rows = []
    for record in records:
        own = {name: value for name, value in record.items() if name not in ("tests", "warnings", "read_as")}
        notes = {"warnings": " ".join(record["warnings"]), "read_as": record["read_as"]}
        for one in tests_of(record) or [{}]:
            rows.append(own | {name: one.get(name) for name in ("k", *_TEST_FIELDS)} | notes)
    return rows


def _figure(data: SeriesSet, records: list[Record], options: Record) -> "Figure":
    """One sample has a panel for each order. Of several, each shows its first rejected order, or its last."""
    from kmono_jax import plot
    from kmono_jax.plot.canvas import name_panel, panels

    shown = [(record, one) for record in records if record["size"] for one in tests_of(record)]
    if len(records) > 1:
        shown = [(record, decisive_test(record)) for record in records if record["size"]]
    figure, axes = panels(len(shown))
    settings = {name: options[name] for name in ("alpha", "seed", "method", "draws", "calibration")}
    for ax, (record, one) in zip(axes, shown, strict=True):
        series = data.samples[record["sample"]]
        assert isinstance(series, Series)
        shape = {"start": series.start, "lumped": series.lumped, "window": record["window"]}
        plot.differences(series.data, one["k"], **shape, **settings, ax=ax)
        if len(records) > 1:
            name_panel(ax, record["sample"])
    return figure
