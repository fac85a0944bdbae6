"""How the `kmono` process starts and ends. It is ours alone, so it may set what the library never would."""

import _thread
import gc
import os
import sys
import threading
from contextlib import suppress
from typing import Any, NoReturn

_INTERRUPTED = 130


def main() -> None:
    # Importing JAX makes a great many lasting objects. Searching them for garbage, then and again at exit,
    # would take about a tenth of a short run.
    gc.set_threshold(500_000)
    sys.unraisablehook = _repeat_lost_interrupt
    try:
        from kmono_jax.cli.app import app

        app(prog_name="kmono")
    except KeyboardInterrupt:
        _leave(_INTERRUPTED)
    except SystemExit as stop:
        _leave(stop.code)
    finally:
        gc.freeze()


def _leave(code: Any) -> NoReturn:
    """After Ctrl-C or an error, Python would wait for calls on a device, which can take minutes."""
    busy = any(not thread.daemon for thread in threading.enumerate() if thread is not threading.main_thread())
    if code == _INTERRUPTED or (busy and code and isinstance(code, int)):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(code)
    sys.exit(code)


def _repeat_lost_interrupt(lost: Any) -> None:
    """Python drops a Ctrl-C that lands in JAX's garbage-collection callback, so it is sent again from outside."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)
