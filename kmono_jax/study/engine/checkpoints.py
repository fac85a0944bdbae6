"""Resuming a study from its checkpoint, and keeping that file up to date."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from kmono_jax.data.warnings import warn
from kmono_jax.runtime.functions.user import UserFunction
from kmono_jax.study.engine.results import StudyResult
from kmono_jax.study.engine.specification import Specification, Tally
from kmono_jax.study.engine.storage import Pathlike, locked, read_study, software, write_study

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_MAY_CHANGE = ("replicates", "precision")  # these extend a study, and do not make it another


def resume(path: Pathlike | None, specification: Specification) -> StudyResult:
    """The result so far: the checkpoint's, if there is one."""
    if path is None or not Path(path).exists():
        return specification.result([Tally(0, {}) for _ in specification.settings])
    options, tallies, versions, inherited = read_study(path)
    if difference := _difference(options, specification):
        raise ValueError(
            f"{path} is the checkpoint of another study: {difference}. It was left as it is; "
            "choose another checkpoint file, or move this one away."
        )
    return replace(specification.result(tallies), versions=versions, inherited=inherited)


@contextmanager
def taking_over(path: Pathlike | None, specification: Specification) -> Iterator[tuple[StudyResult, Pathlike | None]]:
    """Lock the checkpoint. Gives the result to add to, and the file to keep it in unless that cannot be written."""
    with ExitStack() as stack:
        kept = path
        try:
            if path is not None:
                stack.enter_context(locked(path))
        except OSError as error:
            if path is None or not Path(path).is_file():
                raise ValueError(f"{path} cannot be written ({error.strerror}); choose another path.") from None
            warn(
                f"{path} is resumed, but cannot be written ({error.strerror}), so the new work is not kept in it; "
                "copy it to another place, and name that as the checkpoint."
            )
            kept = None
        so_far, now = resume(path, specification), software()
        if so_far.versions["stream"] != now["stream"]:
            # New replicates have higher numbers, and so are independent of the old ones.
            so_far = replace(so_far, inherited=tuple(tally.replicates for tally in so_far.tallies))
        yield replace(so_far, versions=now), kept


@contextmanager
def keeping(path: Pathlike | None, result: StudyResult) -> Iterator[Callable[[], None]]:
    """Gives a function to call often, which writes the growing result now and then. It is written last of all too."""
    due, written, failing = 0.0, list(result.tallies), False

    def keep(last: bool = False) -> None:
        nonlocal due, written, failing
        if path is None or not (last or time.monotonic() >= due):
            return
        if all(old is new for old, new in zip(written, result.tallies, strict=True)):
            return
        try:
            write_study(path, result)
            written, failing = list(result.tallies), False
        except ValueError as error:
            fault = str(error).partition("; choose")[0]
            if last:
                warn(f"{fault}, so it lacks the latest work. The result holds all of it; save that elsewhere.")
            elif not failing:
                warn(f"{fault}. The study goes on, and will try again.")
            failing = True
        due = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS

    if path is not None and not Path(path).exists():
        write_study(path, result)  # a path that cannot be written fails before the work, not after it
    try:
        yield keep
    finally:
        keep(last=True)


def _difference(options: dict[str, Any], wanted: Specification) -> str:
    """In words, what keeps the wanted study from continuing the saved one; "" if nothing does."""
    if (kind := options.pop("kind")) != wanted.kind:
        return f"they differ in kind ({kind!r} there, {wanted.kind!r} here)"
    saved = type(wanted)(**options)
    for field in fields(wanted):
        there, here = getattr(saved, field.name), getattr(wanted, field.name)
        if field.name not in _MAY_CHANGE and not _same(there, here):
            values = f" ({_shown(there)} there, {_shown(here)} here)" if field.name not in ("models", "truth") else ""
            return f"they differ in {field.name}{values}"
    # Last, since other options change how a function is traced.
    return wanted.change_from(saved)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return repr({name: x.function if isinstance(x, UserFunction) else x for name, x in value.items()})
    return repr(list(value) if isinstance(value, tuple) else value)


def _same(saved: Any, wanted: Any) -> bool:
    if isinstance(saved, dict) and isinstance(wanted, dict):
        return list(saved) == list(wanted) and all(map(_same_entry, saved.values(), wanted.values()))
    return _both_functions(saved, wanted) or bool(saved == wanted)


def _same_entry(saved: Any, wanted: Any) -> bool:
    if isinstance(saved, tuple) and isinstance(wanted, tuple):
        # A named model's pmf can differ in its last digit between machines.
        return len(saved) == len(wanted) and np.allclose(saved, wanted, rtol=1e-11, atol=0)
    return _both_functions(saved, wanted) or bool(saved == wanted)


def _both_functions(saved: Any, wanted: Any) -> bool:
    return isinstance(saved, UserFunction) and isinstance(wanted, UserFunction)
