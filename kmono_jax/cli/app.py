"""The list of commands."""

from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from kmono_jax import __version__
from kmono_jax.cli.guard import guarded

# command: the module that holds the function of that name
COMMANDS = {
    "richness": "richness",
    "test": "monotonicity",
    "fit": "fit",
    "power": "power",
    "plan": "plan",
    "reproduce": "reproduce",
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"kmono {__version__}")
        raise typer.Exit


@app.callback()
def kmono(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Test counts for k-monotonicity, and estimate how many classes were missed.

    Try: kmono richness drug_users
    """


for _name, _module in COMMANDS.items():
    if find_spec(f"kmono_jax.cli.{_module}"):
        app.command(_name)(guarded(getattr(import_module(f"kmono_jax.cli.{_module}"), _name)))
