"""What power and degree studies share: simulating data sets, and applying each method to them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.testing import (
    check_dtype,
    check_method,
    check_support,
    hypotheses_for,
    suited_to,
    warn_if_small,
)
from kmono_jax.kernels.methods import MethodName
from kmono_jax.kernels.methods.hypothesis import Method, Verdict
from kmono_jax.runtime.padding import bucket, compress, pad_cells
from kmono_jax.study.engine.functions import UserFunction, drawn
from kmono_jax.study.engine.specification import Setting, Specification, labelled
from kmono_jax.study.engine.tiles import Tile
from kmono_jax.study.sampling import DATA_STREAM as DATA_STREAM
from kmono_jax.study.sampling import sample
from kmono_jax.study.testing.methods import as_own, has_stages, label_of, recorded, traced_function, traced_object
from kmono_jax.study.testing.programs import folded, tile_pvalues, tile_verdicts, verdicts_at

OneMethod = MethodName | Method | Callable[..., Any]
Methods = Mapping[str, OneMethod] | Iterable[OneMethod] | OneMethod
Models = Mapping[str, Any] | Iterable[str | Callable[..., Any]] | str | Callable[..., Any]

MAX_STUDY_CELLS = 2**17

_MOST_WIDTHS = 4
_BLOCK_WORK = 2**21
_OPERATIONS_IN_WORK = 32  # on single elements, for one unit of a stage's `work`


class Replicate(NamedTuple):
    """One simulated data set, and the results on it, which are indexed [method, k].

    Attributes:
        counts: the data. Under a window, the last cell may hold all that no test reads.
        ks: the orders that were tested.
        pvalues: NaN where the test failed.
        rejected, failed: what the study counted.
    """

    counts: NDArray[np.float64]
    ks: tuple[int, ...]
    pvalues: NDArray[np.float64]
    rejected: NDArray[np.bool_]
    failed: NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class TestingSpecification(Specification):
    """A study that applies each of `methods` at each of `orders` to the same data sets.

    `methods` becomes a tuple of names if that says all, and otherwise {label: name, options or `UserFunction`}.
    """

    __test__ = False  # pytest would collect it by its name

    methods: Any = ("p1",)
    draws: int | None = None
    calibration: str = "tuned"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_method("cone", self.draws, self.calibration, self.alpha)  # the options, whichever methods take them
        methods = {label: self._method(label, x) for label, x in labelled(self.methods, "methods", label_of).items()}
        named = all(label == method for label, method in methods.items())
        self._set(methods=tuple(methods) if named else methods, draws=self.draws and int(self.draws))
        check_dtype(self.dtype, max(self.sizes), max(self.orders), self._objects)

    @property
    @abstractmethod
    def orders(self) -> tuple[int, ...]:
        """The orders that are tested."""

    @property
    def alphas(self) -> tuple[float, ...]:
        """The levels at which they are tested."""
        return (self.alpha,)

    @cached_property
    def testers(self) -> list[Any]:
        """Each method as a `Method` or a `UserFunction`."""
        methods = self.methods.values() if isinstance(self.methods, dict) else self.methods
        return [as_own(method, self.draws, self.calibration, min(self.alphas)) or method for method in methods]

    def advise(self) -> None:
        longest = max(map(self._drawn_cells, self.models))
        if longest > MAX_STUDY_CELLS:
            cure = "shorten it, since a function is given every cell" if self._has_functions else "set a window"
            raise ValueError(f"A model has {longest:,} cells, past a study's limit of {MAX_STUDY_CELLS:,}; {cure}.")
        for method in self._objects:
            check_support(method, max(map(len, self._tested.values())), min(self.alphas), self.dtype)
        warn_if_small(min(self.sizes))

    def cells(self, setting: Setting) -> int:
        return max(self._width(setting.model), bucket(self._drawn_cells(setting.model)))

    def block_size(self, setting: Setting) -> int:
        parts = self.models[setting.model], *self.testers
        work = sum(part.work for part in parts if isinstance(part, UserFunction) and not has_stages(part))
        return block_size_for(self._objects * len(self.alphas), self._width(setting.model), operations=work)

    def replicate(self, setting: Setting, number: int) -> Replicate:
        def work(tile: Tile) -> Any:
            tests = TileTests(self, setting, tile)
            return tests.whole, tests.pvalues(self.orders), tests.verdicts(self.alpha)

        counts, pvalues, verdicts = map(np.array, self.row_of(work, setting, number))
        counts, pvalues = counts[: self._drawn_cells(setting.model)].astype(float), pvalues.astype(float)
        return Replicate(counts, self.orders, pvalues, verdicts == Verdict.REJECT, verdicts > Verdict.REJECT)

    def simulate(self, setting: Setting, tile: Tile) -> tuple[Array, Array]:
        """The tile's data sets with every cell that is drawn, and as method objects take them."""
        model, tested, width = self.models[setting.model], self._tested[setting.model], self._width(setting.model)
        if isinstance(model, UserFunction):
            whole = drawn(tile, model, setting.size, self.dtype)
        else:
            pmf = np.array(model) if self._has_functions else tested
            whole = sample(tile, pad_cells(pmf, self.cells(setting)), setting.size)
            if not self._has_functions:
                return whole, whole
        return whole, folded(tile, whole, cells=len(tested), width=width) if self._objects else whole

    def _method(self, label: str, method: Any) -> Any:
        if own := as_own(method, self.draws, self.calibration, min(self.alphas)):
            return recorded(method, own)
        if isinstance(method, str):  # a name that the user added to `METHODS`
            method = check_method(method, self.draws, self.calibration, self.alpha)
        if has_stages(method):
            tests = hypotheses_for(self.orders, self.alpha, self.window, dtype=self.dtype)
            return traced_object(method, label, self._widths, tests, self.dtype)
        lengths = sorted(set(map(self.length, self.models)))
        return traced_function(method, label, lengths, self.orders, self.window, self.dtype)

    def _drawn_cells(self, model: str) -> int:
        whole = self._has_functions or isinstance(self.models[model], UserFunction)
        return self.length(model) if whole else len(self._tested[model])

    def _width(self, model: str) -> int:
        return min(width for width in self._widths if width >= len(self._tested[model]))

    @cached_property
    def _objects(self) -> list[Any]:
        return [getattr(method, "code", method) for method in self.testers if has_stages(method)]

    @property
    def _has_functions(self) -> bool:
        return len(self._objects) < len(self.testers)

    @cached_property
    def _tested(self) -> dict[str, Any]:
        """Each model's pmf as far as method objects read it. Of a function's, only the length means anything."""
        pmfs = {
            name: np.ones(model.cells) if isinstance(model, UserFunction) else np.trim_zeros(np.array(model), "b")
            for name, model in self.models.items()
        }
        return {name: compress(pmf, self.window, max(self.orders)) for name, pmf in pmfs.items()}

    @cached_property
    def _widths(self) -> list[int]:
        """Each width is a compilation, so beyond a few, the one nearest under another is padded up to it."""
        widths = sorted({bucket(len(pmf)) for pmf in self._tested.values()})
        while len(widths) > _MOST_WIDTHS:
            del widths[int(np.argmin(np.divide(widths[1:], widths[:-1])))]
        return widths


class TileTests:
    """A study's methods on one tile's data sets. A function runs once, however many levels read its p-values."""

    def __init__(self, study: TestingSpecification, setting: Setting, tile: Tile) -> None:
        self._study, self._tile, self._cells = study, tile, study.length(setting.model)
        self.whole, self._padded = study.simulate(setting, tile)
        total = math.inf if isinstance(study.models[setting.model], UserFunction) else setting.size
        self._methods = [suited_to(method, total) for method in study.testers]
        self._known = [None if has_stages(x) else self._pvalues(x, self.whole, study.orders) for x in self._methods]

    def verdicts(self, alpha: float, *, sequential: bool = False) -> list[Array]:
        study, tile = self._study, self._tile
        return [
            tile_verdicts(tile, self._padded, method, study.orders, alpha, study.window, sequential=sequential)
            if pvalues is None
            else verdicts_at(tile, pvalues, np.array(alpha, study.dtype))
            for method, pvalues in zip(self._methods, self._known, strict=True)
        ]

    def pvalues(self, orders: tuple[int, ...]) -> list[Array]:
        """An object's at these orders, and a function's at all of the study's."""
        return [
            self._pvalues(method, self._padded, orders) if pvalues is None else pvalues
            for method, pvalues in zip(self._methods, self._known, strict=True)
        ]

    def _pvalues(self, method: Any, counts: Array, orders: tuple[int, ...]) -> Array:
        study = self._study
        return tile_pvalues(self._tile, counts, method, orders, study.alpha, study.window, cells=self._cells)


def block_size_for(methods: Sequence[Any], cells: int, *, operations: int = 0) -> int:
    """Replicates whose tests take one CPU core a fraction of a second. Stages past the second are rarely reached.

    `operations` is the `work` of the `UserFunction`s that each replicate runs too.
    """
    work = cells * sum(max(stage.work for stage in method.stages[:2]) for method in methods)
    return bucket(_BLOCK_WORK // max(work + operations // _OPERATIONS_IN_WORK, cells), least=16)
