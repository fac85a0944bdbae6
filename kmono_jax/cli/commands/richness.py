"""`kmono richness`: how many classes there are, seen and unseen."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from kmono_jax.cli import terminal
from kmono_jax.cli.options import (
    Alpha,
    Json,
    KMax,
    Method,
    Output,
    Plot,
    Seed,
    given,
    whole,
    window_option,
    with_defaults,
)
from kmono_jax.cli.output import check_destinations, print_json, write_figure, write_results
from kmono_jax.cli.reports.richness import how_it_was_read, report_comparison, report_richness
from kmono_jax.cli.source import Source, with_source

_SAVED = ("seed", "fraction", "population")  # beside the result's own options
_FOR_COMPARING = ("coverage", "fraction", "population", "assume", "confidence", "seed")

Assume = Annotated[
    str | None,
    Option(metavar="NAME", help="Under what the limits hold: either, k_monotone or poisson_mixture. [default: either]"),
]
Fraction = Annotated[
    float | None, Option(metavar="SHARE", help="The share of the population that was sampled, without replacement.")
]
Population = Annotated[
    str | None, Option(metavar="N", help="In place of --fraction: the individuals, or sites, in the whole population.")
]


@with_source
def richness(
    source: Source,
    fraction: Fraction = None,
    population: Population = None,
    compare: Annotated[
        bool, Option("--compare", help="Say whether the file's two samples differ in richness.")
    ] = False,
    compare_with: Annotated[
        str | None, Option(metavar="FILE", help="Compare with the sample of another file, read in the same way.")
    ] = None,
    coverage: Annotated[
        float | None, Option(metavar="SHARE", help="Compare at this coverage. [default: the lower of the samples']")
    ] = None,
    assume: Assume = None,
    k: Annotated[
        int | None, Option("-k", "--k", metavar="K", help="A fixed order; by default the data choose.")
    ] = None,
    k_max: KMax = None,
    selection: Annotated[
        str | None, Option(metavar="RULE", help="How the data choose k: parsimonious, or paper.")
    ] = None,
    estimator: Annotated[str | None, Option(metavar="NAME", help="empirical, or least_squares.")] = None,
    method: Method = None,
    window: Annotated[
        str | None, Option(metavar="N|all", help="Test only the first N abundances. [default: 20]")
    ] = None,
    alpha: Alpha = None,
    confidence: Annotated[
        float | None, Option(metavar="LEVEL", help="That of the interval and the lower bound. [default: 0.95]")
    ] = None,
    bootstrap: Annotated[int | None, Option(metavar="N", help="Also resample each sample N times.")] = None,
    seed: Seed = None,
    as_json: Json = False,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Estimate the number of classes, seen and unseen.

    \b
    kmono richness drug_users
    kmono richness otu_table.tsv --output richness.csv
    kmono richness audit.csv --population 12000
    kmono richness otu_table.tsv --compare --sample A --sample B
    """
    check_destinations(output, plot, keep=[source.file, compare_with])
    options = given(k=k, k_max=k_max, selection=selection, method=method, alpha=alpha, confidence=confidence)
    options |= given(estimator=estimator and estimator.replace("-", "_"), bootstrap=bootstrap, seed=seed)
    options |= given(assume=assume and assume.replace("-", "_")) | window_option(window)
    options |= sampling_options(fraction, population)
    if compare or compare_with:
        _compare(source, compare_with, options | given(coverage=coverage), as_json, output, plot)
    elif coverage is not None:
        raise ValueError("--coverage says where to compare two samples; add --compare, or see kmono curve.")
    else:
        _estimate(source, options, as_json, output, plot)


def sampling_options(fraction: float | None, population: str | None) -> dict[str, Any]:
    """The keywords that --fraction and --population stand for."""
    if population is None:
        return given(fraction=fraction)
    try:
        return given(fraction=fraction, population=whole(population))
    except (ValueError, OverflowError):
        raise ValueError(f"--population takes a whole number, such as 12000 or 1e6; got {population!r}.") from None


def _estimate(source: Source, options: dict[str, Any], as_json: bool, output: Path | None, plot: Path | None) -> None:
    with terminal.working("Reading"):
        samples = source.read()
    with terminal.working("Estimating"):
        from kmono_jax.inference.richness import estimate_richness

        options = with_defaults(estimate_richness, options, "seed")
        found = estimate_richness(samples, **options)
    results = {samples.names[0]: found} if samples.single else found
    used = next(iter(results.values())).options

    records = [{"sample": name, **one.to_dict(), "read_as": samples.description} for name, one in results.items()]
    if output:
        rows = [{"sample": name, **one.to_row(), "read_as": samples.description} for name, one in results.items()]
        settings = asdict(used) | source.options | {name: options[name] for name in _SAVED if name in options}
        write_results(output, "richness", settings, rows, results=records, source=source.file)
    if plot:
        from kmono_jax import plot as figures

        write_figure(plot, figures.richness(results))
    if as_json:
        print_json(records)
        for line in how_it_was_read(samples):
            terminal.note(line)
    else:
        report_richness(results, how_it_was_read(samples))
    without_estimate_first = sorted(results, key=lambda name: results[name].reported is not None)
    terminal.warn_of_samples({name: results[name].warnings for name in without_estimate_first})


def _compare(
    source: Source,
    other_file: str | None,
    options: dict[str, Any],
    as_json: bool,
    output: Path | None,
    plot: Path | None,
) -> None:
    for name in options:
        if name not in _FOR_COMPARING:
            raise ValueError(f"--{name.replace('_', '-')} has no part in a comparison; leave it out.")
    with terminal.working("Reading"):
        pair, read_as, reading = _two_samples(source, other_file)
    with terminal.working("Comparing"):
        from kmono_jax.inference.richness.comparison.compare import compare_richness

        options = with_defaults(compare_richness, options, "assume", "confidence", "seed")
        result = compare_richness(*pair.values(), names=list(pair), **options)
    record = {**result.to_dict(), "read_as": read_as}
    if output:
        rows = [{**row, "warnings": " ".join(result.warnings), "read_as": read_as} for row in result.to_rows()]
        settings = options | source.options | given(compare=True, compare_with=other_file)
        write_results(output, "richness", settings, rows, results=[record], source=source.file)
    if plot:
        from kmono_jax import plot as figures

        write_figure(plot, figures.curve(result))
    if as_json:
        print_json([record])
        for line in reading:
            terminal.note(line)
    else:
        report_comparison(result, reading)
    for warning in result.warnings:
        terminal.warn(warning)


def _two_samples(source: Source, other_file: str | None) -> tuple[dict[str, Any], str, list[str]]:
    """The samples by name, and how they were read: in a sentence, and in full. Those of two files take their names."""
    if other_file is None:
        samples = source.read()
        if len(samples.names) != 2:
            raise ValueError(
                f"--compare needs two samples, and {source.file} gives {len(samples.names):,}. Choose two with "
                "--sample A --sample B, or name a second file with --compare-with FILE."
            )
        for name, reason in samples.problems.items():
            raise ValueError(f"Sample {name!r} cannot be compared. {reason}")
        return dict(samples), samples.description, how_it_was_read(samples)
    if other_file == source.file:
        raise ValueError("--compare-with names the same file; for two of its samples, use --compare.")
    files = {str(file): replace(source, file=file).read() for file in (source.file, other_file)}
    for file, samples in files.items():
        if len(samples.names) != 1:
            raise ValueError(f"{file} gives {len(samples.names):,} samples; choose one with --sample, or add --pool.")
    read_as = " ".join(f"{file}: {samples.description}" for file, samples in files.items())
    return files, read_as, [f"{file}: {line}" for file, samples in files.items() for line in how_it_was_read(samples)]
