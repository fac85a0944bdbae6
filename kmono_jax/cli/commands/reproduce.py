"""`kmono reproduce`: the paper's tables and figures, ours beside the printed values."""

import os
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.options import listed, whole
from kmono_jax.cli.output import check_destinations, print_json, write_figure, write_results

_TABLES = "table1 to table17 (or 1 to 17), figure1 to figure4, or a group; see --list. By default, all."


def reproduce(
    tables: Annotated[list[str] | None, Argument(metavar="[TABLE]...", help=_TABLES)] = None,
    replicates: Annotated[
        str, Option("--replicates", "--runs", metavar="N", help="Simulated data sets for each cell.")
    ] = "500",
    seed: shared.Seed = None,
    dtype: Annotated[str, Option(metavar="NAME", help="The simulations' arithmetic: float64 or float32.")] = "float64",
    figures: Annotated[Path, Option(metavar="FOLDER", help="Where the figures are written.")] = Path("paper-figures"),
    no_figures: Annotated[bool, Option("--no-figures", help="Write no figure files.")] = False,
    show_list: Annotated[bool, Option("--list", help="List the tables and figures, and stop.")] = False,
    as_json: shared.Json = False,
    output: shared.Output = None,
) -> None:
    """Recompute the paper's tables and figures, beside the printed values.

    \b
    kmono reproduce
    kmono reproduce table2 --replicates 1e5
    """
    from kmono_jax.paper.catalog import ITEMS, select
    from kmono_jax.paper.reproduction import each_table
    from kmono_jax.paper.results import LEGEND, Reproduction

    names = select([name for text in tables or () for name in text.split(",")])
    if show_list:
        header = ["name", "group", "title"]
        terminal.print_table(header, ((name, ITEMS[name].family, ITEMS[name].title) for name in names), left=header)
        return
    count = (listed([replicates.replace(",", "")], "--replicates", whole) or [0])[-1]
    computing = each_table(names, replicates=count, seed=seed or 0, dtype=cast(Any, dtype))
    check_destinations(output)
    drawn = {name: figures / f"{name}.png" for name in names if ITEMS[name].series and not no_figures}
    _prepare(figures, list(drawn.values()))

    if not as_json:
        terminal.say(LEGEND, f"Ours have {count:,} runs a cell, and the paper's 500.", "")
    result = Reproduction()
    for table in computing:
        result[table.name] = table
        if not as_json:
            terminal.say(table.title, "")
            for caption, header, rows in table.grids():
                terminal.say(*[caption] * bool(caption))
                terminal.print_table(header, rows, left=header[:1])
                terminal.say("")
            terminal.say(*table.notes, *[""] * bool(table.notes))
    try:  # the report comes first, so that a file which cannot be written loses nothing
        print_json(result.to_rows()) if as_json else terminal.say(result.summary)
    finally:
        if output:
            options = {"replicates": count, "seed": seed or 0, "dtype": dtype}
            write_results(output, "reproduce", options, result.to_rows())
    for name, path in drawn.items():
        from kmono_jax.plot.paper import paper_figure

        write_figure(path, paper_figure(result[name]))


def _prepare(folder: Path, files: list[Path]) -> None:
    """Fail before the work, not after it."""
    try:
        if files:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"--figures {folder}: {error.strerror}; name another folder, or pass --no-figures.") from None
    if files and (not os.access(folder, os.W_OK) or any(file.is_dir() for file in files)):
        raise ValueError(f"--figures {folder}: the figures cannot be written there; name another folder.")
