"""Blocks on a Dask cluster. Dask chooses the worker for each, and moves those of a worker that dies."""

import logging
import operator
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from pkgutil import resolve_name
from typing import Any

from kmono_jax.data.warnings import warn
from kmono_jax.study.engine import worker
from kmono_jax.study.engine.executors import Block, StudyStopped
from kmono_jax.study.engine.specification import Setting, Specification, Tally

_QUEUED_A_THREAD = 8  # an adaptive cluster grows only if it sees several seconds of work for each thread
_CONNECT_SECONDS = 20
_FETCH_SECONDS = 10
_SECONDS_BETWEEN_ROLL_CALLS = 0.5
_SECONDS_WITHOUT_WORKERS = 5.0
_PAUSE = 0.01


@contextmanager
def cluster_for(client: Any, specification: Specification, block_size: int | None) -> Iterator["_Cluster"]:
    """The executor for a Dask client, or for a scheduler's address."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('A client needs Dask: install the extra, with pip install ".[cluster]".') from None
    if not isinstance(client, str | Client):
        raise ValueError(f"client must be a distributed.Client or a scheduler's address; got {client!r}.")
    with ExitStack() as stack:
        cluster = _Cluster(_connect(client, stack) if isinstance(client, str) else client, specification, block_size)
        stack.callback(cluster.close)
        yield cluster


class _Cluster:
    """A block is cut to the size that the last worker to answer asked for.

    A slower worker that gets it answers for its start alone, and the rest is sent out again.
    """

    def __init__(self, client: Any, specification: Specification, block_size: int | None) -> None:
        self._client = client
        self._address = getattr(client.scheduler, "address", "its address")
        self._study = worker.packed(specification)
        self._software = worker.shared_software(specification)
        self._fixed_size = block_size
        self._block_sizes = {setting: specification.block_size(setting) for setting in specification.settings}
        self._done: dict[Block, Tally] = {}  # for each block under way, the sums so far
        self._threads = 0
        self._next_roll_call = 0.0
        self._idle_since = time.monotonic()

    def capacity(self) -> int:
        with self._explaining():
            if time.monotonic() >= self._next_roll_call or self._client.status != "running":
                self._roll_call()
        # Blocks are sent even if there is no worker, since it is they that make an adaptive cluster start one.
        return _QUEUED_A_THREAD * max(self._threads, 1)

    def submit(self, setting: Setting, start: int, limit: int) -> Block:
        size = self._fixed_size or self._block_sizes[setting]
        block = Block(setting, start, min(start + size, limit))
        self._done[block] = Tally(0, {})
        with self._explaining():
            self._send(block)
        return block

    def wait(self, block: Block, seconds: float) -> Tally | None:
        deadline = time.monotonic() + seconds
        while not block.future.done() and time.monotonic() < deadline:
            time.sleep(_PAUSE)
        with self._explaining(block):
            answer = _fetched(block.future)
            if answer is None:
                return None
            self._block_sizes = answer.block_sizes
            self._done[block] += answer.tally
            if block.start + self._done[block].replicates < block.stop:
                self._send(block)
                return None
        return self._done.pop(block)

    def cancel(self, block: Block) -> None:
        del self._done[block]
        block.future.release()

    def close(self) -> None:
        for block in list(self._done):
            self.cancel(block)

    def _send(self, block: Block) -> None:
        """Submit what is left of the block."""
        from dask.task_spec import Task

        # The function is found by its name, so that a worker which lacks it fails the task and not its connection.
        function = Task(None, resolve_name, f"{worker.__name__}:run_block")
        versions = {path: resolve_name(path) for path in self._software.values()}
        start, whole = block.start + self._done[block].replicates, self._fixed_size is not None
        arguments = versions, self._study, tuple(block.setting), start, block.stop, whole
        block.future = self._client.submit(operator.call, function, *arguments, pure=False)

    def _roll_call(self) -> None:
        if self._client.status != "running":
            raise OSError("the connection closed")
        workers = self._workers()
        paused = [address for address, state in workers.items() if state["status"] == "paused"]
        self._threads = sum(state["nthreads"] for state in workers.values() if state["status"] == "running")
        now = time.monotonic()
        self._next_roll_call = now + _SECONDS_BETWEEN_ROLL_CALLS
        if self._threads:
            self._idle_since = now
            if paused:
                self._take_back_from(paused)
        elif now - self._idle_since >= _SECONDS_WITHOUT_WORKERS:
            self._idle_since = float("inf")
            self._warn_of_waiting(paused)

    def _take_back_from(self, paused: list[str]) -> None:
        """Dask sends nothing more to a paused worker, but may leave with it what it already has."""
        held = {key for keys in self._client.processing(paused).values() for key in keys}
        for block in self._done:
            if block.future.key in held:
                block.future.release()
                self._send(block)

    def _warn_of_waiting(self, paused: list[str]) -> None:
        if paused:
            warn(
                f"Every worker of the scheduler at {self._address} has paused for lack of memory, so the study "
                "waits; start another, or stop with Ctrl-C and give them more."
            )
        else:
            warn(
                f"The scheduler at {self._address} has no workers, so the study waits for some; start one with "
                f"`dask worker {self._address}`, or stop with Ctrl-C."
            )

    def _workers(self) -> dict[str, dict[str, Any]]:
        return self._client.scheduler_info(n_workers=-1).get("workers", {})

    def _refuse_other_software(self) -> None:
        """Stop the study, naming the worker, if one has other software than the client."""
        for part, path in self._software.items():
            ours = resolve_name(path)
            for address, answer in self._client.run(resolve_name, path, on_error="return").items():
                if isinstance(answer, OSError) or answer == ours:  # the first is a worker that has just left
                    continue
                theirs = "none" if isinstance(answer, Exception) else answer
                name = self._workers().get(address, {}).get("name", address)
                shown = address if name == address else f"{name!r} ({address})"
                raise StudyStopped(
                    f"Worker {shown} has another version of {part} ({theirs} there, {ours} here); install the same "
                    "one there and restart the worker, or stop it."
                ) from None

    @contextmanager
    def _explaining(self, block: Block | None = None) -> Iterator[None]:
        """Turn the faults of a cluster into `StudyStopped`, with their cause and cure."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as killed:
            which = f" of model {block.setting.model!r} at size {block.setting.size:,}" if block else ""
            raise StudyStopped(
                f"A block{which} was on {killed.allowed_failures + 1} workers in turn, and each died. Their logs say "
                "why; if they ran out of memory, give them more, or fewer threads."
            ) from None
        except worker.UnfitWorker as error:
            raise StudyStopped(f"A worker cannot run this study: {error}") from None
        except Exception as error:
            if block is not None and block.future.status == "error":
                self._refuse_other_software()
                raise
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise StudyStopped(
                f"The connection to the scheduler at {self._address} was lost; start it and its workers again."
            ) from None


def _fetched(future: Any) -> worker.Answer | None:
    """The result, if it is ready and its worker still lives."""
    with suppress(TimeoutError):
        return future.result(_FETCH_SECONDS) if future.done() else None
    return None


def _connect(address: str, stack: ExitStack) -> Any:
    from distributed import Client

    # This client's log would repeat, with tracebacks, what the study's own messages say.
    for log in map(logging.getLogger, ["distributed", "distributed.client"]):
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r} ({error}); start one with `dask scheduler`, and give the "
            "address that it prints."
        ) from None
    stack.callback(_disconnect, client)
    return client


def _disconnect(client: Any) -> None:
    with suppress(TimeoutError, OSError):
        client.close(timeout=1)
