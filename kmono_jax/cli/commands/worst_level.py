"""`kmono worst-level`: the k-monotone pmf on which a test rejects most."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.options import given, listed, whole, window_option
from kmono_jax.cli.output import check_destinations, print_json, write_results

_TESTS = f"Tests: {shared.METHODS}; or your own, as module:function."
_COLUMNS = ("method", "k", "size", "level", "standard_error", "where")


def worst_level(
    methods: Annotated[list[str], Argument(metavar="METHOD...", help=_TESTS)],
    size: Annotated[list[str], Option("--size", "--sizes", metavar="N,...", help="Sample sizes.")],
    cells: Annotated[int, Option(metavar="N", help="The pmfs lie on so many cells.")],
    k: Annotated[list[str], Option("-k", "--k", "--ks", metavar="K,...", help="Orders, as 2,3 or 1..4.")],
    allow_code: Annotated[bool, Option("--allow-code", help="Import the tests named as module:function.")] = False,
    alpha: shared.Alpha = None,
    window: shared.Window = None,
    draws: shared.Draws = None,
    calibration: shared.Calibration = None,
    seed: shared.Seed = None,
    replicates: Annotated[
        str | None, Option(metavar="N", help="Fresh data sets that confirm each rate. [default: 100000]")
    ] = None,
    dtype: Annotated[
        str | None, Option(metavar="NAME", help="float64, or float32, which suits most GPUs. [default: float64]")
    ] = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
    output: shared.Output = None,
) -> None:
    """Search the null for the pmf on which a test rejects most.

    \b
    kmono worst-level p2 -k 1 --size 10,30 --cells 14
    """
    orders, sizes = listed(k, "-k", whole) or [], listed(size, "--size", whole) or []
    counts = listed([replicates.replace(",", "")] if replicates else None, "--replicates", whole)
    options = given(alpha=alpha, draws=draws, calibration=calibration, dtype=dtype, replicates=counts and counts[-1])
    options |= window_option(window) | {"cells": cells, "seed": seed or 0}
    check_destinations(output)

    from kmono_jax.study.files import with_functions
    from kmono_jax.study.worst_level import worst_level as search

    names = listed(methods, "METHOD", str) or []
    tests = with_functions({"methods": dict(zip(names, names, strict=True))}, Path(), allow_code=allow_code)["methods"]
    found = [
        search({name: test}, order, size=observations, client=scheduler, **options).to_dict()
        for name, test in tests.items()
        for order in orders
        for observations in sizes
    ]
    try:  # the report comes first, so that a file which cannot be written loses nothing
        print_json(found) if as_json else _print(found, cells)
    finally:
        if output:
            rows = [{name: x for name, x in one.items() if not isinstance(x, list)} for one in found]
            write_results(output, "worst-level", options, rows, results=found)


def _print(found: list[dict[str, Any]], cells: int) -> None:
    terminal.say(
        f"The highest rejection rates found among the k-monotone pmfs on {cells:,} cells, at a nominal level of "
        f"{found[0]['alpha']:g}. Each was confirmed on {found[0]['replicates']:,} fresh data sets.",
        "",
    )
    rows = ([f"{one[name]:.4f}" if isinstance(one[name], float) else one[name] for name in _COLUMNS] for one in found)
    terminal.print_table(["method", "k", "size", "level", "std. error", "at"], rows, left=("method", "at"))
