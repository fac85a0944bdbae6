"""JAX's persistent compilation cache. The command turns it on, and the library only when asked."""

import os
import sys
from pathlib import Path


def enable_cache() -> Path | None:
    """Keep compiled programs on disk, so that later scripts and notebooks start sooner. It shares the command's cache.

    Call it before the first computation. It returns the folder: your own cache folder, or the one that
    `JAX_COMPILATION_CACHE_DIR` names. It returns None under `KMONO_NO_CACHE=1`, or if no folder can be made. The
    setting is JAX's, so the cache also keeps your other programs. You may delete the folder at any time.
    """
    if os.environ.get("KMONO_NO_CACHE"):
        return None
    jax = sys.modules.get("jax")
    folder = jax.config.jax_compilation_cache_dir if jax else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not folder:
        try:
            # Whoever can write to the cache can run code as this user.
            own_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return None
        folder = str(own_folder())
    least_seconds = os.environ.get("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # On a GPU, XLA would keep its own tuning in the same folder, and any fault in writing that is fatal.
    xla_caches = os.environ.get("JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES", "none")
    if jax:
        from jax.experimental.compilation_cache import compilation_cache

        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", float(least_seconds))
        jax.config.update("jax_persistent_cache_enable_xla_caches", xla_caches)
        compilation_cache.reset_cache()  # JAX looks at its settings only once
    else:  # JAX reads these when it is first imported
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = least_seconds
        os.environ["JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES"] = xla_caches
    return Path(folder)


def own_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("kmono_jax", appauthor=False)
