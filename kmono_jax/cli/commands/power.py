"""`kmono power`: a simulation study, from a file or from options."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.options import given, listed, whole, window_option
from kmono_jax.cli.output import check_destinations, print_json, rows_of, write_figure, write_results
from kmono_jax.cli.reports.study import print_study

if TYPE_CHECKING:
    from kmono_jax.study.engine.results import StudyResult

_STUDY = "A STUDY.toml file; a checkpoint, to show what it holds; or models, as in poisson:h=3 spline1:h=4."


def power(
    study: Annotated[list[str] | None, Argument(metavar="STUDY.toml|MODEL...", help=_STUDY)] = None,
    model: Annotated[list[str] | None, Option(metavar="NAME", help="A model; may be repeated.")] = None,
    pmf: Annotated[list[str] | None, Option(metavar="P,P,...", help="A model given by its probabilities.")] = None,
    size: Annotated[
        list[str] | None, Option("--size", "--sizes", metavar="N,...", help="Sample sizes. [default: 1000]")
    ] = None,
    k: Annotated[
        list[str] | None,
        Option("-k", "--k", "--ks", metavar="K,...", help="Orders, as 2,3 or 1..6. [default: 1,2]"),
    ] = None,
    method: Annotated[
        list[str] | None, Option("--method", "--methods", metavar="NAME,...", help=f"Tests: {shared.METHODS}.")
    ] = None,
    shape: Annotated[
        str | None, Option(metavar="NAME", help="A shape to test in place of -k, such as increasing or concave.")
    ] = None,
    truncated: Annotated[
        bool, Option("--truncated", help="The tests know nothing of what lies past a model's last cell.")
    ] = False,
    vary: Annotated[
        str | None, Option(metavar="NAME=X,X,...", help="Run each model at these values of a parameter that it lacks.")
    ] = None,
    allow_code: Annotated[
        bool, Option("--allow-code", help="Import the methods and models named as module:function.")
    ] = False,
    alpha: shared.Alpha = None,
    levels: Annotated[
        str | None, Option(metavar="LEVEL,...", help="Further levels at which to test the same data sets.")
    ] = None,
    window: shared.Window = None,
    draws: shared.Draws = None,
    calibration: shared.Calibration = None,
    seed: shared.Seed = None,
    replicates: Annotated[
        str | None,
        Option(metavar="N", help="Data sets for each model and size. More extends a study. [default: 10000]"),
    ] = None,
    precision: Annotated[
        float | None, Option(metavar="ERROR", help="Stop each model and size at this standard error.")
    ] = None,
    checkpoint: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep the work here, and resume it. [default: STUDY.checkpoint.json]"),
    ] = None,
    no_checkpoint: Annotated[bool, Option("--no-checkpoint", help="Neither read nor write a checkpoint.")] = False,
    dtype: Annotated[
        str | None, Option(metavar="NAME", help="float64, or float32, which suits most GPUs. [default: float64]")
    ] = None,
    scheduler: shared.Scheduler = None,
    block_size: Annotated[
        str | None, Option(metavar="N", help="Data sets in one unit of work; by default each device sizes its own.")
    ] = None,
    progress: shared.Progress = None,
    as_json: shared.Json = False,
    output: shared.Output = None,
    plot: shared.Plot = None,
    heat_map: Annotated[bool, Option("--heat-map", help="Have --plot draw a heat map in place of curves.")] = False,
) -> None:
    """Run a study of power, of the degree, of richness, or of estimators.

    \b
    kmono power poisson:h=3 --size 1000,5000 -k 3,4 --method p1,p2
    kmono power poisson --vary rate=0.6,0.7,0.8 -k 2 --plot power.png
    kmono power study.toml --replicates 1e6
    """
    names = [*(study or ()), *(model or ()), *(f"pmf:{values}" for values in pmf or ())]
    design = given(sizes=listed(size, "--size", whole), ks=listed(k, "-k", whole), alpha=alpha, draws=draws, seed=seed)
    design |= given(methods=listed(method, "--method", str), calibration=calibration) | window_option(window)
    design |= given(levels=_numbers(levels, "--levels"), shape=shape, truncated=truncated or None)
    extent = given(replicates=_count(replicates, "--replicates"), precision=precision, dtype=dtype)
    running = given(client=scheduler, block_size=_count(block_size, "--block-size"))
    file = _study_file(names, design | given(vary=vary))
    if checkpoint and no_checkpoint:
        raise ValueError("Give either --checkpoint or --no-checkpoint, not both.")
    saved = file is not None and file.suffix.lower() == ".json"
    if file and not (saved or checkpoint or no_checkpoint):
        checkpoint = _checkpoint_beside(file)
    check_destinations(output, plot, keep=[file, checkpoint])

    from kmono_jax.study.files import load_study, run_study, with_functions
    from kmono_jax.study.power.study import power_study

    if file and saved:
        if extent or checkpoint or running:
            raise ValueError(f"{file} is only shown; to extend it, name its STUDY.toml, with --checkpoint {file}.")
        result = load_study(file)
        for message in result.warnings:
            terminal.warn(message)
    else:
        run: Callable[..., StudyResult]
        if file:
            run = partial(run_study, file, allow_code=allow_code)
        else:
            design["models"] = names if vary is None else _families(names, vary)
            run = partial(power_study, **with_functions(design, Path(), allow_code=allow_code))
        result = _run(partial(run, **extent, **running, progress=progress), checkpoint, as_json)

    try:
        _show(result, as_json)  # first, so that a file which cannot be written loses nothing
    finally:
        _write(result, file, output, plot, heat_map)


def _write(result: "StudyResult", file: Path | None, output: Path | None, plot: Path | None, heat_map: bool) -> None:
    if output:
        options = result.specification.to_dict()
        if output.suffix.lower() == ".csv":  # which would repeat every model's probabilities in every row
            options["models"] = result.models
        write_results(output, "power", options, rows_of(result.columns()), source=str(file) if file else None)
    if plot:
        from kmono_jax import plot as figures

        draw = figures.power_heat_map if heat_map and result.specification.kind == "power" else figures.study
        write_figure(plot, draw(result))


def _count(text: str | None, flag: str) -> int | None:
    try:
        return None if text is None else whole(text.replace(",", ""))
    except ValueError:
        raise ValueError(f"{flag} takes a whole number, such as 20000 or 1e6; got {text!r}.") from None


def _numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(number) for number in text.split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes numbers, as in 0.01,0.1; got {text!r}.") from None


def _families(names: list[str], vary: str) -> dict[str, Any]:
    """Each model as the table that describes a family in a study file."""
    parameter, equals, values = vary.partition("=")
    if not equals or not parameter.strip().isidentifier():
        raise ValueError(f"--vary takes a parameter and its values, as in rate=0.5,0.6,0.7; got {vary!r}.")
    return {name: {"family": name, parameter.strip(): _numbers(values, "--vary")} for name in names}


def _study_file(names: list[str], design: dict[str, Any]) -> Path | None:
    if not names:
        raise ValueError("Name a STUDY.toml file, or a model, as in: kmono power poisson:h=3 --size 1000 -k 3,4")
    files = [name for name in names if name.lower().endswith((".toml", ".json")) or os.path.isfile(name)]
    if files and len(names) > 1:
        raise ValueError(f"{files[0]} describes the whole study; name it alone, and list the models in it.")
    if files and design:
        raise ValueError(f"{files[0]} describes the whole study; set {', '.join(design)} in it, not by options.")
    return Path(files[0]) if files else None


def _checkpoint_beside(file: Path) -> Path | None:
    checkpoint = file.with_suffix(".checkpoint.json")
    if not file.exists() or checkpoint.exists() or os.access(checkpoint.parent, os.W_OK):
        return checkpoint
    terminal.warn(f"{checkpoint} cannot be written, so this run cannot be resumed; --checkpoint names another place.")
    return None


def _run(run: Callable[..., "StudyResult"], checkpoint: Path | None, as_json: bool) -> "StudyResult":
    from kmono_jax.study.engine.executors import StudyStopped
    from kmono_jax.study.engine.runner import StudyInterrupted

    resumed = checkpoint is not None and checkpoint.exists()
    try:
        result = run(checkpoint=checkpoint)
    except (StudyInterrupted, StudyStopped) as stop:
        done = terminal.counted(int(stop.result.replicates.sum()), "finished replicate")
        if _holds(checkpoint, stop.result):
            stop.add_note(f"{checkpoint} holds the {done}; run the same command to resume.")
        elif stop.result.replicates.any():
            _show(stop.result, as_json)
            stop.add_note(f"The output above is for the {done}; with --checkpoint FILE a study can be resumed.")
        raise
    if _holds(checkpoint, result):
        terminal.note(f"{'Resumed from' if resumed else 'Saved the work in'} {checkpoint}")
    return result


def _holds(checkpoint: Path | None, result: "StudyResult") -> bool:
    """Whether the file has all of the work. A write may have failed."""
    from kmono_jax.study.engine.storage import read_study

    if checkpoint is None or not checkpoint.is_file():
        return False
    return sum(tally.replicates for tally in read_study(checkpoint).tallies) >= result.replicates.sum()


def _show(result: "StudyResult", as_json: bool) -> None:
    print_json(rows_of(result.columns())) if as_json else print_study(result)
