"""JAX's persistent compilation cache, as the command uses it."""

import os
import re
import sys
from contextlib import suppress

from kmono_jax.runtime import cache

_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def enable_cache() -> None:
    """JAX reads these variables when it is first imported, and a user's own values win."""
    if "jax" in sys.modules:  # the command runs inside another program, whose settings are its own
        return
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only a debugger reads them, and they take time
    if os.environ.get("KMONO_NO_CACHE"):
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    cache.enable_cache()


def forgive(warning: str) -> bool:
    """Whether this is JAX's warning of a faulty cache, which costs only time.

    JAX never replaces a damaged entry, so those of the program that it names are removed from our own folder.
    """
    fault = _FAULT.match(warning)
    if fault and os.environ.get("JAX_COMPILATION_CACHE_DIR") == str(cache.own_folder()):
        with suppress(OSError):
            for entry in cache.own_folder().iterdir():
                if entry.name.startswith(f"{fault[2]}-"):
                    entry.unlink()
    return fault is not None
