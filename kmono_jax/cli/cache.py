"""JAX's persistent compilation cache, which the command turns on and the library leaves alone."""

import os
import sys


def enable_cache() -> None:
    """JAX reads these variables when it is first imported, and a user's own values win."""
    if "jax" in sys.modules:  # the command runs inside another program, whose settings are its own
        return
    import platformdirs

    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", platformdirs.user_cache_dir("kmono_jax", appauthor=False))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
