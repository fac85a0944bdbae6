"""The one JSON format of checkpoints and saved results."""

import errno
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kmono_jax import __version__
from kmono_jax.data.warnings import warn
from kmono_jax.data.writing import write_atomically
from kmono_jax.kernels.random.keys import STREAM
from kmono_jax.study.engine.specification import Tally

FORMAT = "kmono-study"
VERSION = 2
FIRST_STREAM = {"stream": "1"}  # that of every result which names none

Pathlike = str | os.PathLike[str]

_installed = cache(version)


class Saved(NamedTuple):
    """A file's specification, as its fields, and the other fields of a `StudyResult`."""

    options: dict[str, Any]
    tallies: list[Tally]
    versions: dict[str, str]
    inherited: tuple[int, ...]


def software() -> dict[str, str]:
    libraries = {name: _installed(name) for name in ("jax", "jaxlib", "numpy")}
    return {"kmono_jax": __version__, **libraries, "stream": str(STREAM)}


def write_study(path: Pathlike, result: Any) -> None:
    """Write a `StudyResult`. The caller holds the file's lock."""
    settings = zip(result.specification.settings, result.tallies, strict=True)
    record = {
        "format": FORMAT,
        "version": VERSION,
        "software": FIRST_STREAM | result.versions,
        "specification": result.specification.to_dict(),
        "inherited": result.inherited,
        "settings": [
            {**setting._asdict(), "replicates": done, "sums": {name: x.tolist() for name, x in sums.items()}}
            for setting, (done, sums) in settings
        ],
    }
    write_atomically(path, json.dumps(record | {"sha256": _digest(record)}) + "\n")


def read_study(path: Pathlike) -> Saved:
    """A file of any format version so far. Version 1 lacks only fields whose defaults describe it."""
    cure = "It was left as it is; restore it, or move it away to start again."
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}); check the path.") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{path} is damaged, or is not a saved study: it is not whole JSON. {cure}") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved study. {cure}")
    if record.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {record.get('version')!r}, and this release reads up to {VERSION}; "
            "upgrade kmono_jax."
        )
    if record.pop("sha256", None) != _digest(record):
        raise ValueError(f"{path} is damaged: its contents do not match their checksum. {cure}")
    tallies = [
        Tally(saved["replicates"], {name: np.array(x, np.int64) for name, x in saved["sums"].items()})
        for saved in record["settings"]
    ]
    inherited = tuple(record.get("inherited", ()))
    return Saved(record["specification"], tallies, FIRST_STREAM | record["software"], inherited)


@contextmanager
def locked(path: Pathlike) -> Iterator[None]:
    """Be the file's one writer, or raise OSError if none can be. The system frees the lock of a killed process."""
    from filelock import FileLock, Timeout

    target = Path(path).resolve()
    target.parent.stat()  # the lock would make a missing folder
    marker = target.with_name(f".{target.name}.lock")
    lock = FileLock(marker, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"{path} is the checkpoint of a study that is still running; wait for that one, or stop it, or choose "
            "another file."
        ) from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        warn(f"The file system of {path} has no locks, so take care that no second study uses that file.")
    try:
        yield
    finally:
        # While it is still held, so that a process which has just opened it sees that it is gone, and starts again.
        with suppress(OSError):
            marker.unlink()
        lock.release()


def _digest(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record).encode()).hexdigest()
