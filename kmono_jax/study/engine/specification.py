"""The one study: models at some sizes, a statistic that is computed on each data set, and named scores of it."""

import hashlib
import json
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.testing import check_dtype
from kmono_jax.inference.validation import MAX_TOTAL, check_between, check_integer
from kmono_jax.kernels.support.device import Device
from kmono_jax.kernels.support.indexing import leaves_at
from kmono_jax.runtime.devices import MemoryRetries, current
from kmono_jax.runtime.functions.user import UserFunction, name_of
from kmono_jax.runtime.precision import DType, computing_in
from kmono_jax.runtime.seeds import key_words
from kmono_jax.study.engine.options import distinct, labelled
from kmono_jax.study.engine.scores import Scores, tile_totals
from kmono_jax.study.engine.statistic import Statistic
from kmono_jax.study.engine.tiles import Tile, lanes_for
from kmono_jax.study.models.families import Family, expanded
from kmono_jax.study.models.kinds import Model, StoredModel, as_model, stored_model
from kmono_jax.study.models.samplers import Sampler

Result = TypeVar("Result")

DEFAULT_REPLICATES = 10_000
MAX_REPLICATES = 2**32 - 1
THREAD = threading.local()  # an executor gives its threads the event `closed`, at which they drop their blocks

_RECORDED_IF_SET = ("families", "shape", "truncated", "fraction")  # a file leaves these out at their defaults
_FIRST_LOOK = 1000
_CORES_IN_AN_ACCELERATOR = 256
_MOST_TILES_A_BLOCK = 8
_COPIES_OF_CLUSTERS = 4  # the arrays of the size of a sample's totals that are alive at once

Sums = dict[str, NDArray[np.int64]]
SelfNamed = str | Family | Callable[..., Any]
Models = Mapping[str, Any] | Iterable[SelfNamed] | SelfNamed


class Setting(NamedTuple):
    """One model at one size."""

    model: str
    size: int


class Tally(NamedTuple):
    """The sums over a setting's first `replicates` replicates."""

    replicates: int
    sums: Sums

    def __add__(self, other: Any) -> "Tally":
        """Sums that `other` lacks are dropped, since they no longer cover every replicate."""
        sums = {name: values + self.sums.get(name, 0) for name, values in other.sums.items()}
        return Tally(self.replicates + other.replicates, sums if other.replicates else self.sums)


@dataclass(frozen=True, kw_only=True)
class Specification(ABC):
    """A study's description. Building one validates it, and leaves plain values and `UserFunction`s.

    A preset adds its own options as fields, and says which `statistic` is computed, which `scores` of it are summed,
    which `error` a precision applies to, and which `result` reads the sums.

    Attributes:
        families: the `Membership` of each model that came from a `Family`.
    """

    kind: ClassVar[str]

    models: Any
    sizes: Any
    replicates: int | None = None
    precision: float | None = None
    seed: Any = 0
    dtype: DType = "float64"
    families: Any = None

    def __post_init__(self) -> None:
        high, low = key_words(self.seed).tolist()
        self._set(seed=high << 32 | low)
        self._set(sizes=distinct(self.sizes, "sizes", partial(check_integer, name="size", most=MAX_TOTAL - 1)))
        self._set(dtype=check_dtype(self.dtype, max(self.sizes), 1))
        if self.precision is not None:
            self._set(precision=check_between(self.precision, "precision", 1e-5, 1))
        if self.replicates is not None:
            self._set(replicates=check_integer(self.replicates, "replicates", most=MAX_REPLICATES))
        models, families = named_models(self.models)
        self._set(
            models={name: stored_model(model, name, self.sizes, self.dtype) for name, model in models.items()},
            families=families or self.families,
        )

    @property
    @abstractmethod
    def statistic(self) -> Statistic:
        """What is computed on each data set."""

    @property
    @abstractmethod
    def scores(self) -> Scores:
        """The sums that are kept of it, by name."""

    @abstractmethod
    def error(self, tally: Tally) -> float:
        """The largest standard error of one setting's results, for comparison with `precision`."""

    @abstractmethod
    def result(self, tallies: list[Tally]) -> Any:
        """The `StudyResult` for one tally a setting. Some may have no replicates, and then no sums."""

    @abstractmethod
    def replicate(self, setting: Setting, number: int) -> Any:
        """One replicate's data and results, by way of `row_of`."""

    @cached_property
    def sources(self) -> dict[str, Model]:
        """Each model, ready to be drawn from."""
        return {name: self.source(stored) for name, stored in self.models.items()}

    def source(self, stored: StoredModel) -> Model:
        return as_model(stored, self.dtype)

    @property
    def settings(self) -> list[Setting]:
        return [Setting(model, size) for model in self.models for size in self.sizes]

    @property
    def most_replicates(self) -> int:
        return self.replicates or (MAX_REPLICATES if self.precision else DEFAULT_REPLICATES)

    @property
    def functions(self) -> dict[str, UserFunction]:
        """The user's functions, by what messages call them."""
        found = {}
        for option in fields(self):
            table = getattr(self, option.name)
            role = option.name.removesuffix("es" if option.name == "losses" else "s")
            if isinstance(table, UserFunction):
                table = {table.function: table}
            for name, value in table.items() if isinstance(table, dict) else ():
                if isinstance(value, UserFunction):
                    found[f"{role} {name!r}"] = value
        return found

    def advise(self) -> None:
        """Before a run: refuse what cannot run, and warn of what needs care."""
        self.statistic.advise(self.sizes)

    def next_look(self, done: int) -> int:
        """Precision is judged at fixed counts, a quarter apart, so where a setting stops depends on its sums alone."""
        if not self.precision:
            return self.most_replicates
        look = _FIRST_LOOK
        while look <= done:
            look += look // 4
        return min(look, self.most_replicates)

    def finished(self, tally: Tally) -> bool:
        if tally.replicates >= self.most_replicates:
            return True
        if not self.precision or self.next_look(tally.replicates - 1) != tally.replicates:
            return False
        return self.error(tally) <= self.precision

    def block_size(self, setting: Setting) -> int:
        """Replicates that take one CPU core a fraction of a second."""
        return self.statistic.block_size(self.sources[setting.model])

    def fitted_block_size(self, setting: Setting) -> int:
        """The replicates of a block on this process's devices."""
        size = self.block_size(setting)
        if current().accelerator:
            size = min(_CORES_IN_AN_ACCELERATOR * size, _MOST_TILES_A_BLOCK * self._lanes(setting))
        return size * jax.local_device_count()

    def block(self, setting: Setting, start: int, stop: int) -> Tally:
        """The sums over replicates `start` to `stop`: a pure function of the specification and these arguments."""

        def totals(tile: Tile) -> Mapping[str, Any]:
            values = self.statistic.values(tile, self.sources[setting.model], setting.size)
            return tile_totals(tile, values, self.scores)

        tally = Tally(0, {})
        while start + tally.replicates < stop:
            tile, by_device = self._one_tile(totals, setting, start + tally.replicates, stop)
            sums = {name: rows.sum(axis=0, dtype=np.int64) for name, rows in by_device.items()}
            tally += Tally(tile.stop - tile.start, sums)
            if hasattr(THREAD, "closed") and THREAD.closed.is_set():
                break
        return tally

    def row_of(self, statistic: Statistic, setting: Setting, number: int) -> Mapping[str, Any]:
        """A statistic's values on one replicate, in NumPy."""
        work = partial(statistic.values, model=self.sources[setting.model], size=setting.size)
        _, values = self._one_tile(work, setting, number, number + 1)
        return leaves_at(values, 0)

    def check_functions(self) -> None:
        """Refuse functions whose code is missing, or no longer computes what it did."""
        for role, function in self.functions.items():
            if function.code is None:
                raise ValueError(
                    f"A saved study holds no code, and so lacks the {role}; run the study with its functions, and "
                    "with the saved file as its checkpoint."
                )
        if self.functions and (change := replace(self).change_from(self)):
            raise ValueError(f"Since the study was set up, {change}.")

    def change_from(self, other: "Specification") -> str:
        """In words, the first of the functions that is not the other study's; "" if all are."""
        for (role, function), theirs in zip(self.functions.items(), other.functions.values(), strict=True):
            if not function.computes_as(theirs):
                return f"the {role} has changed: its code, or a value that it uses, is not what it was"
        return ""

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON can hold them."""
        record: dict[str, Any] = {"kind": self.kind}
        for option in fields(self):
            value = getattr(self, option.name)
            if not (option.name in _RECORDED_IF_SET and value == option.default):
                record[option.name] = _recorded(value)
        return record

    def __getstate__(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}  # and nothing that is cached

    def _one_tile(self, work: Callable[[Tile], Result], setting: Setting, start: int, stop: int) -> tuple[Tile, Result]:
        """As many of these replicates as one call takes, with `work(tile)` in NumPy. Out of memory, it takes fewer."""
        # Keys follow the model's name and the size, so that adding a setting leaves the others as they were.
        digest = hashlib.sha256(json.dumps([self.seed, *setting]).encode()).digest()
        words = np.frombuffer(digest[:8], "<u4").astype(np.uint32)

        def attempt(_: Device) -> tuple[Tile, Result]:
            lanes = self._lanes(setting)
            tile = Tile(words, start, min(start + lanes * jax.local_device_count(), stop), lanes)
            with computing_in(self.dtype):
                return tile, jax.device_get(work(tile))

        return self._retries.run(attempt)

    def _lanes(self, setting: Setting) -> int:
        model = self.sources[setting.model]
        width, held = self.statistic.width(model), self.statistic.held(model)
        if clusters := model.clusters(setting.size):  # their totals, and then the cells' covariance
            held += _COPIES_OF_CLUSTERS * (clusters + width) * width
        return lanes_for(width, held, self.dtype)

    @cached_property
    def _retries(self) -> MemoryRetries:
        return MemoryRetries()

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def named_models(models: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each model that the user gave, by name, with families expanded; and the `Membership` of their members."""
    return expanded(labelled(models, "models", _name))


def rate_error(events: NDArray[Any], replicates: int) -> float:
    """The largest standard error of some rates. Two more events and non-events keep a rate of 0 from seeming exact."""
    rate = (events + 2) / (replicates + 4)
    return float(np.sqrt(np.max(np.maximum(rate * (1 - rate), 0)) / replicates))


def _name(model: Any) -> str:
    if isinstance(model, str):
        return model
    if isinstance(model, Family):
        return model.name
    if not callable(model):
        raise ValueError(f'models needs names: pass {{"name": pmf}}, or names such as "poisson:h=3"; got {model!r}.')
    return name_of(model.draw if isinstance(model, Sampler) else model)


def _recorded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _recorded(item) for name, item in value.items()}
    return value.record() if isinstance(value, UserFunction) else value
