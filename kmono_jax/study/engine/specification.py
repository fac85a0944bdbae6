"""What every kind of study has in common: a grid of settings, each cut into blocks that return sums."""

import hashlib
import json
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.testing import check_dtype
from kmono_jax.inference.validation import MAX_TOTAL, check_alpha, check_between, check_integer, check_window
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import key_words
from kmono_jax.study.engine.functions import UserFunction, is_function, name_of, traced_model
from kmono_jax.study.engine.tiles import Tile, lanes_for, over_tiles
from kmono_jax.study.models import as_pmf

DEFAULT_REPLICATES = 10_000
MAX_REPLICATES = 2**32 - 1
THREAD = threading.local()  # an executor gives its threads the event `closed`, at which they drop their blocks

_FIRST_LOOK = 1000
_CORES_IN_AN_ACCELERATOR = 256
_MOST_TILES_A_BLOCK = 8

Sums = dict[str, NDArray[np.int64]]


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

    Sums are whole numbers, so they add up to the same totals however the replicates are cut and wherever they run.
    """

    kind: ClassVar[str]

    models: Any
    sizes: Any
    replicates: int | None = None
    precision: float | None = None
    alpha: float = 0.05
    window: int | None = None
    seed: Any = 0
    dtype: DType = "float64"

    def __post_init__(self) -> None:
        high, low = key_words(self.seed).tolist()
        self._set(
            sizes=distinct(self.sizes, "sizes", lambda size: check_integer(size, "size", most=MAX_TOTAL - 1)),
            alpha=check_alpha(self.alpha),
            window=check_window(self.window),
            seed=high << 32 | low,
        )
        self._set(dtype=check_dtype(self.dtype, max(self.sizes), 1))
        self._set(models={name: self._model(name, x) for name, x in labelled(self.models, "models", _name).items()})
        if self.precision is not None:
            self._set(precision=check_between(self.precision, "precision", 1e-5, 1))
        if self.replicates is not None:
            self._set(replicates=check_integer(self.replicates, "replicates", most=MAX_REPLICATES))

    @abstractmethod
    def cells(self, setting: Setting) -> int:
        """The padded width of the setting's data sets."""

    @abstractmethod
    def block_size(self, setting: Setting) -> int:
        """Replicates that take one CPU core a fraction of a second."""

    @abstractmethod
    def tile_sums(self, setting: Setting, tile: Tile) -> Mapping[str, Any]:
        """Simulate a tile. Each value is a device array of whole numbers whose first axis is still to be summed."""

    @abstractmethod
    def error(self, setting: Setting, tally: Tally) -> float:
        """The largest standard error of the setting's results, for comparison with `precision`."""

    @abstractmethod
    def result(self, tallies: list[Tally]) -> Any:
        """The `StudyResult` for one tally a setting. Some may have no replicates, and then no sums."""

    def advise(self) -> None:  # noqa: B027
        """Before a run: refuse what cannot run, and warn of what needs care."""

    def held(self, setting: Setting) -> int:
        """The numbers that each replicate of a tile keeps alive beside its counts."""
        return 0

    def replicate(self, setting: Setting, number: int) -> Any:
        """One replicate's data and results, by way of `row_of`."""
        raise ValueError(f"A {self.kind} study cannot repeat one replicate.")

    @property
    def settings(self) -> list[Setting]:
        return [Setting(model, size) for model in self.models for size in self.sizes]

    @property
    def most_replicates(self) -> int:
        return self.replicates or (MAX_REPLICATES if self.precision else DEFAULT_REPLICATES)

    @property
    def functions(self) -> dict[str, UserFunction]:
        """The user's functions, by what messages call them."""
        tables = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            f"{option.removesuffix('s')} {name!r}": value
            for option, table in tables.items()
            for name, value in (table.items() if isinstance(table, dict) else ())
            if isinstance(value, UserFunction)
        }

    def length(self, model: str) -> int:
        """The cells of a model's data sets."""
        value = self.models[model]
        return value.cells if isinstance(value, UserFunction) else len(value)

    def next_look(self, done: int) -> int:
        """Precision is judged at fixed counts, a quarter apart, so where a setting stops depends on its sums alone."""
        look = _FIRST_LOOK if self.precision else self.most_replicates
        while look <= done and self.precision:
            look += look // 4
        return min(look, self.most_replicates)

    def finished(self, setting: Setting, tally: Tally) -> bool:
        if tally.replicates >= self.most_replicates:
            return True
        if not self.precision or self.next_look(tally.replicates - 1) != tally.replicates:
            return False
        return self.error(setting, tally) <= self.precision

    def fitted_block_size(self, setting: Setting) -> int:
        """The replicates of a block on this process's devices."""
        size = self.block_size(setting)
        if current().accelerator:
            lanes = lanes_for(self.cells(setting), self.held(setting), self.dtype)
            size = min(_CORES_IN_AN_ACCELERATOR * size, _MOST_TILES_A_BLOCK * lanes)
        return size * jax.local_device_count()

    def block(self, setting: Setting, start: int, stop: int) -> Tally:
        """The sums over replicates `start` to `stop`: a pure function of the specification and these arguments."""
        tally = Tally(0, {})
        for tile, rows in self._over_tiles(lambda tile: dict(self.tile_sums(setting, tile)), setting, start, stop):
            tally += Tally(tile.stop - tile.start, {name: x.sum(axis=0, dtype=np.int64) for name, x in rows.items()})
            if hasattr(THREAD, "closed") and THREAD.closed.is_set():
                break
        return tally

    def row_of(self, work: Callable[[Tile], Any], setting: Setting, number: int) -> Any:
        """One replicate's row of each array that `work` makes for a tile."""
        ((_, rows),) = self._over_tiles(work, setting, number, number + 1)
        return jax.tree.map(lambda values: values[0], rows)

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
        for role, function in self.functions.items():
            if not function.computes_as(other.functions[role]):
                return f"the {role} has changed: its code, or a value that it uses, is not what it was"
        return ""

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON can hold them."""
        return {"kind": self.kind} | {field.name: _recorded(getattr(self, field.name)) for field in fields(self)}

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # and nothing that is cached

    def _over_tiles(self, work: Callable[[Tile], Any], setting: Setting, start: int, stop: int) -> Iterator[Any]:
        # Keys follow the model's name and the size, so that adding a setting leaves the others as they were.
        digest = hashlib.sha256(json.dumps([self.seed, *setting]).encode()).digest()
        words = np.frombuffer(digest[:8], "<u4").astype(np.uint32)
        return over_tiles(work, words, start, stop, self.cells(setting), held=self.held(setting), dtype=self.dtype)

    def _model(self, name: str, value: Any) -> Any:
        if is_function(value):
            return traced_model(value, name, self.sizes, self.dtype)
        return tuple(as_pmf(value, f"model {name!r}").tolist())

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def distinct(values: Any, name: str, check: Any) -> tuple[Any, ...]:
    """One value or several, each checked, as a tuple with no repeats."""
    items = tuple(map(check, values if _is_several(values) else [values]))
    if not items or len(set(items)) < len(items):
        raise ValueError(f"{name} must list at least one value, and each once; got {list(items)}.")
    return items


def rate_error(events: NDArray[Any], replicates: int) -> float:
    """The largest standard error of some rates. Two more events and non-events keep a rate of 0 from seeming exact."""
    rate = (events + 2) / (replicates + 4)
    return float(np.sqrt(np.max(np.maximum(rate * (1 - rate), 0)) / replicates))


def labelled(values: Any, option: str, label_of: Callable[[Any], str]) -> dict[str, Any]:
    """{label: value}, from such a mapping, or from one value or several, which `label_of` names."""
    if isinstance(values, Mapping):
        labels, items = list(values), list(values.values())
    else:
        items = list(values) if _is_several(values) else [values]
        labels = list(map(label_of, items))
    if not all(isinstance(label, str) for label in labels):
        raise ValueError(f'{option} needs names that are text, as in {{"mine": ...}}; got {labels}.')
    return dict(zip(distinct(labels, option, str), items, strict=True))


def _is_several(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", None) != 0


def _name(model: Any) -> str:
    if not (isinstance(model, str) or callable(model)):
        raise ValueError(f'models needs names: pass {{"name": pmf}}, or names such as "poisson:h=3"; got {model!r}.')
    return model if isinstance(model, str) else name_of(model)


def _recorded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _recorded(item) for name, item in value.items()}
    return value.record() if isinstance(value, UserFunction) else value
