"""Blocks on a Dask cluster. A worker gets none until it has shown its software and sized its own blocks."""

import logging
import pickle
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pkgutil import resolve_name
from typing import Any

from kmono_jax.data.warnings import warn
from kmono_jax.study.engine.executors import QUEUED_A_THREAD, Block, StudyStopped
from kmono_jax.study.engine.fingerprints import Source, package_digest
from kmono_jax.study.engine.specification import Setting, Specification, Tally

BUILD = package_digest()
PYTHON = "{}.{}".format(*sys.version_info)

# A worker reads these with a function of the standard library, which works whatever else it has installed.
_SOFTWARE = {
    "kmono_jax": "kmono_jax:__version__",
    "JAX": "jax:__version__",
    "jaxlib": "jaxlib:__version__",
    "the kmono_jax build": f"{__name__}:BUILD",
}
_CONNECT_SECONDS = 20
_FETCH_SECONDS = 10
_SECONDS_BETWEEN_ROLL_CALLS = 0.5
_SECONDS_WITHOUT_WORKERS = 2.0
_PAUSE = 0.01
_MOST_DEATHS = 4
_LONGER_BLOCKS = 4  # than on one machine, since each crosses the network


@contextmanager
def cluster_for(client: Any, specification: Specification, block_size: int | None) -> Iterator["_Cluster"]:
    with ExitStack() as stack:
        cluster = _Cluster(_connect(client, stack) if isinstance(client, str) else client, specification, block_size)
        stack.callback(cluster.close)
        yield cluster


@dataclass
class _Worker:
    name: str
    threads: int
    software: dict[str, Any]  # futures
    plan: Any = None  # the future of `sizes`
    sizes: dict[Setting, int] = field(default_factory=dict)


class _Cluster:
    """Each block is tied to a worker that was checked, so this class, and not Dask, moves those of one that dies."""

    def __init__(self, client: Any, specification: Specification, block_size: int | None) -> None:
        self._client, self._block_size, self._study = client, block_size, _packed(specification)
        self._address = getattr(client.scheduler, "address", "its address")
        self._software = _SOFTWARE | ({"Python": f"{__name__}:PYTHON"} if specification.functions else {})
        self._workers: dict[str, _Worker] = {}
        self._placed: dict[Block, str] = {}
        self._deaths: Counter[Block] = Counter()
        self._next_roll_call, self._alone_since = 0.0, time.monotonic()

    def capacity(self) -> int:
        with self._explaining():
            self._look_round()
        return QUEUED_A_THREAD * sum(worker.threads for worker in self._workers.values() if worker.sizes)

    def submit(self, setting: Setting, start: int, limit: int) -> Block:
        address = self._least_busy()
        size = self._block_size or _LONGER_BLOCKS * self._workers[address].sizes[setting]
        block = Block(setting, start, min(start + size, limit))
        with self._explaining():
            self._send(block, address)
        return block

    def wait(self, block: Block, seconds: float) -> Tally | None:
        deadline = time.monotonic() + seconds
        while not block.future.done() and time.monotonic() < deadline:
            time.sleep(_PAUSE)
        with self._explaining(block):
            tally = _fetched(block.future)
        if tally is not None:
            del self._placed[block]
        return tally

    def cancel(self, block: Block) -> None:
        del self._placed[block]
        block.future.release()

    def close(self) -> None:
        for block in list(self._placed):
            self.cancel(block)

    def _look_round(self) -> None:
        if time.monotonic() >= self._next_roll_call or self._client.status != "running":
            self._roll_call()
        for worker_address, worker in self._workers.items():
            if not worker.sizes:
                self._admit(worker_address, worker)
        orphans = [block for block, address in self._placed.items() if address not in self._workers]
        for block in orphans:
            if not block.future.done() and any(worker.sizes for worker in self._workers.values()):
                block.future.release()
                self._send(block, self._least_busy())

    def _roll_call(self) -> None:
        if self._client.status != "running":
            raise OSError("the connection closed")
        threads = self._client.nthreads()
        for address in self._workers.keys() - threads.keys():
            del self._workers[address]
            self._deaths.update(block for block, at in self._placed.items() if at == address)
        for block, deaths in self._deaths.items():
            if deaths >= _MOST_DEATHS and block in self._placed:
                raise _killer(block)
        if new := threads.keys() - self._workers.keys():
            names = self._client.scheduler_info(n_workers=-1).get("workers", {})
            for address in new:
                asked = {part: self._on(address, resolve_name, path) for part, path in self._software.items()}
                name = names.get(address, {}).get("name", address)
                self._workers[address] = _Worker(
                    address if name == address else f"{name!r} ({address})", threads[address], asked
                )
        now = time.monotonic()
        self._next_roll_call = now + _SECONDS_BETWEEN_ROLL_CALLS
        if threads:
            self._alone_since = now
        elif now - self._alone_since >= _SECONDS_WITHOUT_WORKERS:
            self._alone_since = float("inf")
            warn(
                f"The scheduler at {self._address} has no workers, so the study waits for some; start one with "
                f"`dask worker {self._address}`, or stop with Ctrl-C."
            )

    def _admit(self, address: str, worker: _Worker) -> None:
        """Take the next step towards using a new worker, if it has answered."""
        if worker.plan is None and all(answer.done() for answer in worker.software.values()):
            for part, answer in worker.software.items():
                theirs, ours = "none" if answer.status == "error" else _fetched(answer), self._software[part]
                if theirs is None:
                    return
                if theirs != resolve_name(ours):
                    raise StudyStopped(
                        f"Worker {worker.name} has another version of {part} ({theirs} there, {resolve_name(ours)} "
                        "here); install the same one there and restart the worker, or stop it."
                    )
            worker.plan = self._on(address, _block_sizes, self._study)
        if worker.plan is not None and worker.plan.status == "error":
            raise StudyStopped(f"Worker {worker.name} cannot run this study: {worker.plan.exception()}")
        worker.sizes = (worker.plan is not None and _fetched(worker.plan)) or {}

    def _least_busy(self) -> str:
        queued = Counter(address for block, address in self._placed.items() if not block.future.done())
        ready = {address: worker for address, worker in self._workers.items() if worker.sizes}
        return min(ready, key=lambda address: queued[address] / ready[address].threads)

    def _send(self, block: Block, address: str) -> None:
        block.future = self._on(address, _block, self._study, *block.setting, block.start, block.stop)
        self._placed[block] = address

    def _on(self, address: str, *call: Any) -> Any:
        return self._client.submit(*call, workers=[address], pure=False)

    @contextmanager
    def _explaining(self, block: Block | None = None) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise _killer(block) from None
        except Exception as error:
            raised_there = block is not None and block.future.status == "error"
            if raised_there or (self._client.status == "running" and not isinstance(error, OSError | CancelledError)):
                raise
            raise StudyStopped(
                f"The connection to the scheduler at {self._address} was lost; start it and its workers again."
            ) from None


def _fetched(future: Any) -> Any:
    """The result, if it is ready and its worker still lives."""
    with suppress(TimeoutError):
        return future.result(_FETCH_SECONDS) if future.done() else None
    return None


def _killer(block: Block | None) -> StudyStopped:
    which = f" of model {block.setting.model!r} at size {block.setting.size:,}" if block else ""
    return StudyStopped(
        f"A block{which} was on {_MOST_DEATHS} workers in turn, and each died. Their logs say why; if they ran out "
        "of memory, give them more, or fewer threads."
    )


def _packed(specification: Specification) -> bytes:
    """The study, with the user's functions and own modules by value, since workers may have no such files."""
    import cloudpickle

    codes = [function.code for function in specification.functions.values()]
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in Source(codes).modules:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps((specification, codes))
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"The {' or '.join(specification.functions)} cannot be sent to workers ({error}); have it refer "
                "only to values that can be pickled."
            ) from None


@lru_cache(maxsize=4)
def _unpacked(study: bytes) -> Specification:
    specification, codes = pickle.loads(study)
    for function, code in zip(specification.functions.values(), codes, strict=True):
        function.code = code
    specification.check_functions()
    return specification


def _block_sizes(study: bytes) -> dict[Setting, int]:
    specification = _unpacked(study)
    return {setting: specification.fitted_block_size(setting) for setting in specification.settings}


def _block(study: bytes, model: str, size: int, start: int, stop: int) -> Tally:
    return _unpacked(study).block(Setting(model, size), start, stop)


def _connect(address: str, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('A scheduler needs Dask: install the extra, with pip install ".[cluster]".') from None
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
