"""The list of commands."""

from typing import Annotated

import typer

from kmono_jax import __version__
from kmono_jax.cli.commands.curve import curve
from kmono_jax.cli.commands.doctor import doctor
from kmono_jax.cli.commands.fit import fit
from kmono_jax.cli.commands.monotonicity import test
from kmono_jax.cli.commands.plan import plan
from kmono_jax.cli.commands.power import power
from kmono_jax.cli.commands.reproduce import reproduce
from kmono_jax.cli.commands.richness import richness
from kmono_jax.cli.commands.worst_level import worst_level
from kmono_jax.cli.guard import guarded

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


for command in (richness, curve, test, fit, power, worst_level, plan, reproduce, doctor):
    app.command()(guarded(command))
