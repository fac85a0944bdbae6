"""`kmono curve`: the classes to expect in smaller and larger samples."""

from typing import Annotated, Any

from typer import Option

from kmono_jax.cli import terminal
from kmono_jax.cli.commands.richness import Assume, Fraction, Population, sampling_options
from kmono_jax.cli.options import Json, Output, Plot, Seed, given, listed, whole, with_defaults
from kmono_jax.cli.output import check_destinations, print_json, write_figure, write_results
from kmono_jax.cli.reports.richness import how_it_was_read, report_curves
from kmono_jax.cli.source import Source, with_source


@with_source
def curve(
    source: Source,
    size: Annotated[
        list[str] | None,
        Option("--size", "--sizes", metavar="N,N", help="Individuals, or occasions. [default: up to twice the sample]"),
    ] = None,
    coverage: Annotated[
        float | None, Option(metavar="SHARE", help="Give the further effort to reach this coverage. [default: 0.95]")
    ] = None,
    fraction: Fraction = None,
    population: Population = None,
    assume: Assume = None,
    confidence: Annotated[float | None, Option(metavar="LEVEL", help="That of the band. [default: 0.95]")] = None,
    seed: Seed = None,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Rarefy and extrapolate: the classes to expect at other sample sizes.

    \b
    kmono curve taxicabs --plot curve.png
    kmono curve otu_table.tsv --size 1000 --coverage 0.99
    """
    check_destinations(output, plot, keep=[source.file])
    sizes = listed(size, "--size", whole)
    options = given(coverage=coverage, assume=assume and assume.replace("-", "_"), confidence=confidence, seed=seed)
    options |= sampling_options(fraction, population)
    with terminal.working("Reading"):
        samples = source.read()
    with terminal.working("Estimating"):
        from kmono_jax.inference.richness.curve import rarefy

        options = with_defaults(rarefy, options, "coverage", "assume", "confidence", "seed")
        found = rarefy(samples, sizes, **options)
    curves, problems = ({samples.names[0]: found}, {}) if samples.single else (found, found.problems)
    if not curves:
        raise ValueError(f"No sample has a curve. {next(iter(problems.values()))}")

    # A sample with no curve keeps its place, with the same fields and its reason.
    first = next(iter(curves.values()))
    blank, no_point = dict.fromkeys(first.summary()), dict.fromkeys(first.to_rows()[0])
    outcomes: dict[str, Any] = {
        name: {**blank, "points": [], "warnings": [reason]} for name, reason in problems.items()
    }
    outcomes |= {name: one.to_dict() for name, one in curves.items()}
    records = [{"sample": name, **outcomes[name], "read_as": samples.description} for name in samples.names]
    if output:
        rows = (
            {"sample": one["sample"], **point, **{key: one[key] for key in blank}}
            | {"warnings": " ".join(one["warnings"]), "read_as": samples.description}
            for one in records
            for point in one["points"] or [no_point]
        )
        settings = options | source.options | {"sizes": sizes}
        write_results(output, "curve", settings, rows, results=records, source=source.file)
    if plot:
        from kmono_jax import plot as figures

        write_figure(plot, figures.curve(curves))
    if as_json:
        print_json(records)
        for line in how_it_was_read(samples):
            terminal.note(line)
    else:
        report_curves(curves, how_it_was_read(samples), chosen_sizes=sizes is not None)
    terminal.warn_of_samples({name: outcome["warnings"] for name, outcome in outcomes.items()})
