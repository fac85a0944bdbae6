"""`kmono test`: whether counts have a shape, or up to which order they are k-monotone."""

# ruff: noqa: PT028  (`test` is a command, not a test)

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from kmono_jax.cli import binning as binned
from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.binning import Binning, shape_named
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
_SHARED_OPTIONS = ("method", "alpha", "draws", "calibration", "seed")


@with_source
def test(
    source: Source,
    counts: Counts = None,
    k: Annotated[
        int | None, Option("-k", "--k", metavar="K", help="One order to test; by default all, which gives the degree.")
    ] = None,
    shape: binned.ShapeName = None,
    k_max: shared.KMax = None,
    method: shared.Method = None,
    truncated: binned.Truncated = False,
    bins: binned.Bins = None,
    limits: binned.Range = None,
    closed: binned.Closed = None,
    weights: binned.Weights = None,
    cluster: binned.Cluster = None,
    stratum: binned.Stratum = None,
    adjust: Annotated[
        str | None, Option(metavar="holm|bh", help="Adjust the p-values for the number of samples.")
    ] = None,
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
    """Test for a shape, or find the degree of monotonicity.

    Order 1 is decreasing, and order 2 is also convex. The default --method is p1 with -k, combined for the degree, and
    cone with --shape, --cluster, --weights or --stratum.

    \b
    kmono test --counts 176,202,78,35,8,1 -k 2
    kmono test drug_users --method p2
    kmono test policies.csv --column claims --by region -k 1 --adjust holm
    kmono test survey.csv --column visits --cluster household --weights weight -k 1
    kmono test tests.csv --column p --cluster paper --shape p-curve --plot curve.png
    """
    _check_question(k, shape, k_max, adjust)
    check_destinations(output, plot, keep=[source.file, shape])
    options = given(k=k, k_max=k_max, method=method, alpha=alpha, draws=draws, calibration=calibration, seed=seed)
    options |= window_option(window) | given(dtype=dtype)
    binning = Binning(bins, limits, closed, weights, cluster, stratum).completed(shape, counts)
    with terminal.working("Testing"):
        data = read_series(source, counts, start, binning, truncated)
        data.check_panels(plot)
        options = _completed(options | (_as_options(shape) if shape else {}), cone=bool(shape or binning.has_design))
        is_degree = "k_max" in options
        blank = dict.fromkeys(["window", *(["degree", "at_limit", "tests"] if is_degree else ["k", *_TEST_FIELDS])])
        records = data.analyse(partial(run_test, options=options), blank)
        if adjust:
            _adjust(records, adjust, options["alpha"])

    if output:
        settings = {"window": LONG_TAIL_WINDOW} | options | source.options | binning.options
        settings |= given(shape=shape, start=start, counts=counts, adjust=adjust, truncated=truncated or None)
        write_results(output, "test", settings, _flat(records), results=records, source=source.file)
    if plot:
        write_figure(plot, _figure(data, records, options))
    if as_json:
        print_json(records)
        terminal.note(data.description)
    else:
        print_tests(data, records, options | given(adjust=adjust))
        if method is None and not (shape or adjust or binning.has_design):
            other = {"method": "p1" if is_degree else "combined"}
            print_disagreements(records, data.analyse(partial(run_test, options=options | other), blank), **other)
    warn_of(records)


def run_test(series: Series, options: Record) -> Record:
    """The test of `options["shape"]` or of the order `options["k"]`; with neither, the degree and each order's test."""
    from kmono_jax.inference.degree import estimate_degree
    from kmono_jax.inference.monotonicity import shape_test
    from kmono_jax.kernels.shapes import KMonotone

    is_long = series.cells - 1 > LONG_TAIL_WINDOW and "shape" not in options
    options = {"window": LONG_TAIL_WINDOW if is_long else None} | options
    record = {"window": options["window"], "truncated": series.truncated}
    if "k" in options or "shape" in options:
        question = options.pop("k" if "k" in options else "shape")
        result = shape_test(series.data, question, **series.ends, **options)
        record |= _test_record(series, result.shape, {name: getattr(result, name) for name in _TEST_FIELDS})
        return record | (plain(result.sampling._asdict()) if result.sampling else {})

    found = estimate_degree(series.data, **series.ends, **options)
    tests = [
        _test_record(series, KMonotone(order + 1), {name: getattr(found.tests, name)[order] for name in _TEST_FIELDS})
        for order in range(len(found.pvalues))
    ]
    record |= {"degree": None if found.failed else int(found.degree), "at_limit": bool(found.at_limit), "tests": tests}
    return record | (plain(found.sampling._asdict()) if found.sampling else {})


def _check_question(k: int | None, shape: str | None, k_max: int | None, adjust: str | None) -> None:
    if k is not None and k_max is not None:
        raise ValueError("Give either -k, to test one order, or --k-max, to test all up to it.")
    if shape is not None and (k is not None or k_max is not None):
        raise ValueError("--shape names the one shape to test, so leave out -k and --k-max.")
    if adjust not in (None, "holm", "bh"):
        raise ValueError(f"--adjust takes holm or bh; got {adjust!r}.")
    if adjust and k is None and shape is None:
        raise ValueError("--adjust needs one test of each sample; give -k or --shape.")


def _as_options(name: str) -> Record:
    from kmono_jax.kernels.shapes import KMonotone

    shape = shape_named(name)
    return {"k": shape.k} if isinstance(shape, KMonotone) else {"shape": shape}


def _completed(options: Record, cone: bool) -> Record:
    """With the defaults, so that the report can state them. `cone` makes that the default of a single test."""
    from kmono_jax.inference.degree import estimate_degree
    from kmono_jax.inference.monotonicity import default_method, monotonicity_test

    if "k" not in options and "shape" not in options:
        return with_defaults(estimate_degree, options, "k_max", *_SHARED_OPTIONS)
    if "shape" in options:
        options = {"method": default_method(options["shape"])} | options
    return with_defaults(monotonicity_test, ({"method": "cone"} if cone else {}) | options, *_SHARED_OPTIONS)


def _test_record(series: Series, shape: Any, fields: Record) -> Record:
    """A test that failed has no decision, and one with no row to read has no worst cell."""
    from kmono_jax.data.warnings import warn
    from kmono_jax.kernels.shapes import KMonotone

    k = shape.k if isinstance(shape, KMonotone) else None
    record = {"k": k, **({} if k else {"shape": shape.label}), **plain(fields), "worst_values": None}
    if record["pvalue"] is None:
        return record | {"reject": None, "worst_cell": None}
    if k is None:
        return record | {"worst_values": _worst_values(series, shape, record["worst_cell"])}
    known_cells = series.cells - series.lumped
    if record["pvalue"] == 1 and known_cells <= (k if series.lumped or series.truncated else 1):
        warn("An order that the data have too few cells to test gets a p-value of 1, which is no evidence for it.")
        return record | {"worst_cell": None}
    return record | {"worst_values": series.span(record["worst_cell"], record["worst_cell"] + k)}


def _worst_values(series: Series, shape: Any, row: int) -> list[float] | None:
    from kmono_jax.inference.diagnostics import shape_rows

    if not shape.has_rows:
        return None
    found = shape_rows(series.data, shape, **series.ends)
    spans = zip(found.first[found.rows == row].tolist(), found.last[found.rows == row].tolist(), strict=True)
    return next((series.span(*cells) for cells in spans), None)


def _adjust(records: list[Record], adjust: Any, alpha: float) -> None:
    from kmono_jax.inference.monotonicity import adjusted_pvalues

    pvalues = [float("nan") if record["pvalue"] is None else record["pvalue"] for record in records]
    for record, adjusted in zip(records, plain(adjusted_pvalues(pvalues, adjust)), strict=True):
        record |= {"adjusted_pvalue": adjusted, "reject": None if adjusted is None else adjusted <= alpha}


def _flat(records: list[Record]) -> list[Record]:
    """One row for each sample and order."""
    rows = []
    for record in records:
        left_out = ("tests", "warnings", "read_as", "worst_values")
        own = {name: value for name, value in record.items() if name not in left_out}
        notes = {"warnings": " ".join(record["warnings"]), "read_as": record["read_as"]}
        for one in tests_of(record) or [{}]:
            rows.append(own | {name: one.get(name) for name in ("k", *_TEST_FIELDS)} | notes)
    return rows


def _figure(data: SeriesSet, records: list[Record], options: Record) -> "Figure":
    """One sample of counts has a panel for each order. Otherwise each shows its first rejected order, or its last."""
    from kmono_jax import plot
    from kmono_jax.data.warnings import silenced
    from kmono_jax.plot.canvas import name_panel, panels

    usable = {name: series for name, series in data.samples.items() if isinstance(series, Series)}
    as_bars = "shape" in options or any(series.histogram for series in usable.values())
    if len(records) > 1 or as_bars:
        shown = [(record, decisive_test(record)) for record in records if record["size"]]
    else:
        shown = [(records[0], one) for one in tests_of(records[0])]
    figure, axes = panels(len(shown))
    settings = {name: options[name] for name in _SHARED_OPTIONS}
    draw: Any = plot.histogram if as_bars else plot.differences
    for ax, (record, one) in zip(axes, shown, strict=True):
        series, shape = usable[record["sample"]], options.get("shape", one["k"])
        with silenced():  # the report has given the tests' warnings
            draw(series.data, shape, start=series.start, window=record["window"], **series.ends, **settings, ax=ax)
        if len(records) > 1:
            name_panel(ax, record["sample"])
    return figure
