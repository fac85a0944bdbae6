"""`kmono fit`: the distribution of a shape that fits best, with a confidence band."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from kmono_jax.cli import binning as binned
from kmono_jax.cli import terminal
from kmono_jax.cli.binning import Binning, shape_named
from kmono_jax.cli.commands.monotonicity import run_test
from kmono_jax.cli.options import Json, Output, Plot, given
from kmono_jax.cli.output import check_destinations, print_json, write_figure, write_results
from kmono_jax.cli.reports.fit import print_fits, rows_by_cell
from kmono_jax.cli.series import Counts, Record, Series, Start, read_series, warn_of
from kmono_jax.cli.source import Source, with_source
from kmono_jax.cli.terminal import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kmono_jax.inference.band.band import Band
    from kmono_jax.inference.fit import FitResult

_FIELDS = (
    *("k", "converged", "gap", "unseen", "lumped", "knots", "knot_weights", "counts", "pmf"),
    *("shape", "loss", "loglik", "truncated", "atoms", "atom_weights", "atom_parameter", "edges", "band"),
)


class _Fitted(NamedTuple):
    series: Series
    fit: "FitResult"
    band: "Band | None"


@with_source
def fit(
    source: Source,
    counts: Counts = None,
    k: Annotated[
        int | None, Option("-k", "--k", metavar="K", help="The order; by default the degree that `kmono test` finds.")
    ] = None,
    shape: binned.ShapeName = None,
    loss: Annotated[
        str | None, Option(metavar="squares|likelihood", help="[default: likelihood for a mixture, else squares]")
    ] = None,
    band: Annotated[bool, Option("--band", help="Add limits that hold in all cells at once.")] = False,
    confidence: Annotated[float | None, Option(metavar="LEVEL", help="That of the band. [default: 0.95]")] = None,
    solver: Annotated[str | None, Option(metavar="exact|projected_gradient", help="[default: exact]")] = None,
    normalize: Annotated[
        bool, Option("--normalize/--no-normalize", help="Whether the fit must sum to 1.", show_default=False)
    ] = True,
    truncated: binned.Truncated = False,
    bins: binned.Bins = None,
    limits: binned.Range = None,
    closed: binned.Closed = None,
    weights: binned.Weights = None,
    cluster: binned.Cluster = None,
    stratum: binned.Stratum = None,
    start: Start = None,
    lump_from: Annotated[
        int | None, Option(metavar="VALUE", help="Put all values from this one on into one last cell.")
    ] = None,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Fit the best distribution of a shape.

    The fit is by least squares or maximum likelihood, with a proof that it is the best.

    \b
    kmono fit --counts 176,202,78,35,8,1 -k 2
    kmono fit drug_users -k 4 --loss likelihood --band --plot fit.png
    kmono fit drug_users --shape poisson-mixture
    kmono fit policies.csv --column claims --by region -k 2
    """
    if shape is not None and k is not None:
        raise ValueError("--shape names the one shape to fit, so leave out -k.")
    if not normalize and (shape or loss or solver or band):
        raise ValueError("--no-normalize is for least squares with -k; leave out --shape, --loss, --solver and --band.")
    if confidence is not None and not band:
        raise ValueError("--confidence is the level of the band; add --band.")
    check_destinations(output, plot, keep=[source.file, shape])
    binning = Binning(bins, limits, closed, weights, cluster, stratum).completed(shape, counts)
    fits: dict[int, _Fitted] = {}

    def analysis(whole: Series) -> Record:
        series = whole if lump_from is None else whole.lumped_from(lump_from)
        result = _fit(series, shape_named(shape) if shape else k, normalize, given(loss=loss, solver=solver))
        limits = _band(series, result.shape, given(confidence=confidence)) if band else None
        fits[id(whole)] = _Fitted(series, result, limits)
        return _record(series, result, limits, abundances=source.layout != "observations" and not binning.options)

    with terminal.working("Fitting"):
        data = read_series(source, counts, start, binning, truncated)
        data.check_panels(plot)
        records = data.analyse(analysis, dict.fromkeys(_FIELDS))

    if output:
        options = {"k": k, "normalize": normalize} | source.options | binning.options
        options |= given(start=start, lump_from=lump_from, counts=counts, shape=shape, loss=loss, solver=solver)
        options |= given(band=band or None, confidence=confidence, truncated=truncated or None)
        write_results(output, "fit", options, rows_by_cell(records), results=records, source=source.file)
    if plot:
        write_figure(plot, _figure({name: fits[id(x)] for name, x in data.samples.items() if id(x) in fits}))
    if as_json:
        print_json(records)
        terminal.note(data.description)
    else:
        print_fits(records, normalize)
        say("", data.description, *data.counted)
        if k is None and shape is None:
            say("The order is the degree that `kmono test` finds, or 1 if that is 0; -k sets another.")
            if band:
                say("The band's level holds for an order that is chosen before seeing the data, so set -k.")
    warn_of(records)


def _fit(series: Series, shape: Any, normalize: bool, options: Record) -> "FitResult":
    from kmono_jax.inference.fit import MAX_CELLS, fit_monotone, fit_shape

    if series.cells > MAX_CELLS:
        raise ValueError(
            f"The values span {series.cells:,} cells, past the limit of {MAX_CELLS:,} for a fit; "
            "put the far ones into one cell, as with --lump-from 1000."
        )
    if shape is None:
        try:
            shape = run_test(series, {})["degree"] or 1
        except ValueError as error:
            raise ValueError(f"{error} With -k the fit needs no test, and takes any values.") from None
    options = options | series.ends
    if not normalize:
        return fit_monotone(series.data, shape, normalize=False, **options)
    return fit_shape(series.data, shape, **options)


def _band(series: Series, shape: Any, options: Record) -> "Band":
    from kmono_jax.inference.band.band import confidence_band

    options = options | series.ends
    return confidence_band(series.data, shape, **options)


def _record(series: Series, result: "FitResult", band: "Band | None", abundances: bool) -> Record:
    from kmono_jax.inference.diagnostics import cell_before

    has_knots, parameter = result.k is not None, getattr(result.shape, "parameter_name", None)
    reaches_zero = abundances and series.start == 1 and result.extends_backwards
    limits = band and {name: getattr(band, name) for name in ("confidence", "exact", "rejected", "lower", "upper")}
    return {
        "k": result.k,
        "converged": bool(result.converged),
        "gap": float(result.gap),
        "unseen": series.size * float(cell_before(result)) if reaches_zero else None,
        "lumped": series.lumped,
        "knots": result.knots if has_knots else None,
        "knot_weights": result.knot_weights if has_knots else None,
        "counts": series.head(series.cells),
        "pmf": result.pmf,
        "shape": result.shape.label,
        "loss": result.loss,
        "loglik": result.loglik,
        "truncated": series.truncated,
        "atoms": result.atoms if parameter else None,
        "atom_weights": result.atom_weights if parameter else None,
        "atom_parameter": parameter,
        "edges": None if series.is_whole else series.data.edges,
        "band": limits,
    }


def _figure(fits: dict[str, _Fitted]) -> "Figure":
    from kmono_jax import plot
    from kmono_jax.plot.canvas import name_panel, panels

    figure, axes = panels(len(fits))
    for ax, (name, (series, result, band)) in zip(axes, fits.items(), strict=True):
        plot.fit(series.data, result, band=band or False, start=series.start, lumped=series.lumped, ax=ax)
        if len(fits) > 1:
            name_panel(ax, name)
    return figure
