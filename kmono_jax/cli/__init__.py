"""The `kmono` command. Its modules import JAX and NumPy inside functions, so that `--help` starts at once."""

import _thread
import gc
import sys
import threading
from typing import Any


def main() -> None:
    # Importing JAX makes a great many lasting objects. Searching them for garbage, then and again at exit,
    # would take about a tenth of a short run.
    gc.set_threshold(100_000)
    sys.unraisablehook = _repeat_lost_interrupt
    try:
        from kmono_jax.cli.app import app

        app(prog_name="kmono")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()


def _repeat_lost_interrupt(lost: Any) -> None:
    """Python drops a Ctrl-C that lands in JAX's garbage-collection callback, so it is sent again from outside."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)
