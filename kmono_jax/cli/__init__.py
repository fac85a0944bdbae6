"""The `kmono` command. Its modules import JAX and NumPy inside functions, so that `--help` starts at once."""

from kmono_jax.cli.process import main

__all__ = ["main"]
