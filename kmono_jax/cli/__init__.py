"""The `kmono` command. Its modules import JAX and NumPy inside functions, so that `--help` starts at once."""


def main() -> None:
    from kmono_jax.cli.app import app

    app(prog_name="kmono")
