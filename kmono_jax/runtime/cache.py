"""Where compiled programs are kept on disk. The command turns this on, and the library only when asked."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 2**30
_PROGRAMS = "kmono-programs"

_folder: Path | None = None


def enable_cache() -> Path | None:
    """Keep compiled programs on disk, so that later scripts and notebooks start sooner. It shares the command's cache.

    Call it before the first computation. It returns the folder: your own cache folder, or the one that
    `JAX_COMPILATION_CACHE_DIR` names. It returns None under `KMONO_NO_CACHE=1`, or if your own folder cannot be made
    or others can write to it. It also turns on JAX's own cache, which keeps your other programs. You may delete the
    folder at any time.
    """
    global _folder
    if os.environ.get("KMONO_NO_CACHE"):
        return None
    jax = sys.modules.get("jax")
    folder = jax.config.jax_compilation_cache_dir if jax else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not folder:
        try:
            # Whoever can write to the cache can run code as this user.
            own_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            if not is_private(own_folder().stat()):
                return None
        except OSError:
            return None
        folder = str(own_folder())
    _turn_on_jaxs_cache(folder)
    _folder = None if "://" in folder else Path(folder).absolute()  # JAX also takes the address of a bucket
    return Path(folder)


def programs_folder() -> Path | None:
    """The folder for whole programs; None if the cache is off, or if another user could write there."""
    if _folder is None:
        return None
    folder = _folder / _PROGRAMS
    if sys.platform == "win32" and _folder != own_folder():  # we cannot tell who may write to any other
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if is_private(folder.stat()) else None
    except OSError:
        return None


def is_private(status: os.stat_result) -> bool:
    """Whether this user owns a file or folder, and no one else may write to it."""
    if sys.platform == "win32":  # the user's own cache folder is private there
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def prune(folder: Path) -> None:
    """Remove the programs that were used longest ago, until the rest take at most `MOST_BYTES`.

    JAX's own entries count too if they are in our own cache folder. In a folder that the user named they are theirs.
    """
    paths: list[Path] = []
    with suppress(OSError):  # the user may delete the folder at any time
        paths += folder.iterdir()
        paths += folder.parent.glob("*-cache") if folder.parent == own_folder() else ()
    entries = []
    for path in paths:
        with suppress(OSError):  # another process may be pruning too
            entries.append((path.stat(), path))
    total = 0
    for status, path in sorted(entries, key=lambda entry: entry[0].st_mtime, reverse=True):
        total += status.st_size
        if total > MOST_BYTES:
            with suppress(OSError):
                path.unlink()


def _turn_on_jaxs_cache(folder: str) -> None:
    jax = sys.modules.get("jax")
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


def own_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("kmono_jax", appauthor=False)
