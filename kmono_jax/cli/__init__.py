"""The `kmono` command. Its modules import JAX and NumPy inside functions, so that `--help` starts at once."""

import gc


def main() -> None:
    from kmono_jax.cli.app import app

    # Importing JAX makes a great many lasting objects. Searching them for garbage, then and again at exit,
    # would take a sixth of a short run.
    gc.set_threshold(100_000)
    try:
        app(prog_name="kmono")
    finally:
        gc.freeze()
