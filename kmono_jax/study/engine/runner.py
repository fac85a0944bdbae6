"""The one loop that runs every study: blocks out, sums in, with progress and checkpoints."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypedDict

from kmono_jax.data.warnings import warn
from kmono_jax.inference.validation import check_flag, check_integer, check_keywords
from kmono_jax.study.engine.checkpoints import keeping, resume, taking_over
from kmono_jax.study.engine.executors import Block, Executor, StudyStopped
from kmono_jax.study.engine.local import this_machine
from kmono_jax.study.engine.specification import Specification, Tally

_PATIENCE = 0.25  # seconds for which the oldest block is waited for, before the others are looked at
_PAUSE = 0.02


class RunOptions(TypedDict, total=False):
    """How a study runs. None of these changes its numbers.

    Attributes:
        progress: show a bar on stderr; by default, when that is a terminal.
        checkpoint: a file that is resumed if it exists, and kept up to date.
        client: a Dask client, or a scheduler's address.
        block_size: replicates in one unit of work; by default each device, or each worker, sizes its own.
    """

    progress: bool | None
    checkpoint: str | os.PathLike[str] | None
    client: Any
    block_size: int | None


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C during a study. `result` holds the work that was finished, as does the checkpoint if there is one."""

    def __init__(self, result: Any) -> None:
        super().__init__("The study was interrupted; its finished work is in this exception's `result`.")
        self.result = result


def run_as(kind: type[Specification], running: RunOptions, **options: Any) -> Any:
    """Run the study that the arguments of `power_study` or its like describe."""
    check_keywords(running, [*options, *RunOptions.__annotations__], f"{kind.kind}_study() has no keyword", TypeError)
    return run(kind(**options), **running)


def run(
    specification: Specification,
    *,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    block_size: int | None = None,
) -> Any:
    """Run a study to its end, and return its result."""
    block_size = None if block_size is None else check_integer(block_size, "block_size")
    progress = None if progress is None else check_flag(progress, "progress")
    specification.advise()
    result = resume(checkpoint, specification)
    said: list[str] = []
    if (done := result.replicates.max()) > specification.most_replicates:
        warn(f"The checkpoint already holds {done:,} replicates, more than were asked for; all of them are used.")
    try:
        # A finished checkpoint is only read, and so needs no lock, no cluster and no right to write.
        if not all(map(specification.finished, result.tallies)):
            if any(function.code is None for function in specification.functions.values()):
                specification.check_functions()
            with (
                taking_over(checkpoint, specification) as (result, kept),
                _executor_for(client, specification, block_size) as executor,
                keeping(kept, result) as keep,
                _progress_bar(progress, specification, result.tallies) as show,
            ):
                for message in (said := result.stream_notes):
                    warn(message)
                for _ in _advance(specification, result.tallies, executor):
                    keep()
                    show()
    except KeyboardInterrupt:
        raise StudyInterrupted(result) from None
    except StudyStopped as stop:
        stop.result = result
        raise
    for message in result.warnings:
        if message not in said:
            warn(message)
    return result


def _executor_for(
    client: Any, specification: Specification, block_size: int | None
) -> AbstractContextManager[Executor]:
    if client is None:
        return this_machine(specification, block_size)
    from kmono_jax.study.engine.cluster import cluster_for

    return cluster_for(client, specification, block_size)


def _advance(specification: Specification, tallies: list[Tally], executor: Executor) -> Iterator[None]:
    """Add blocks to `tallies`, and yield often. A setting's blocks are added in order, so a tally never has a hole."""
    places = {setting: index for index, setting in enumerate(specification.settings)}
    pending: list[Block] = []

    def collect(block: Block, seconds: float) -> bool:
        index = places[block.setting]
        if specification.finished(tallies[index]):
            executor.cancel(block)
        elif block.start == tallies[index].replicates and (tally := executor.wait(block, seconds)):
            tallies[index] += tally
        else:
            return False
        pending.remove(block)
        return True

    def collect_some() -> None:
        if not pending:
            time.sleep(_PAUSE)
        elif not collect(pending[0], _PATIENCE):
            for block in pending[1:]:
                collect(block, 0)

    for setting, index in places.items():
        start = tallies[index].replicates
        while start < specification.most_replicates and not specification.finished(tallies[index]):
            if len(pending) < executor.capacity():
                pending.append(executor.submit(setting, start, specification.next_look(start)))
                start = pending[-1].stop
            else:
                collect_some()
                yield
    while pending:
        executor.capacity()  # a cluster looks for paused workers as it counts them
        collect_some()
        yield


@contextmanager
def _progress_bar(
    wanted: bool | None, specification: Specification, tallies: list[Tally]
) -> Iterator[Callable[[], None]]:
    if wanted is False:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    def share_done() -> float:
        most = specification.most_replicates
        shares = [1 if specification.finished(tally) else tally.replicates / most for tally in tallies]
        return sum(shares) / len(tallies)

    # In a notebook, Rich's live display needs ipywidgets, which we do not ask for.
    console = Console(stderr=True, force_jupyter=False)
    hidden = not (wanted or console.is_terminal)
    with Progress(console=console, disable=hidden, transient=not wanted, redirect_stdout=False) as bar:
        task = bar.add_task(f"{specification.kind} study", total=1)
        bar.update(task, completed=share_done())
        yield (lambda: None) if hidden else lambda: bar.update(task, completed=share_done())
