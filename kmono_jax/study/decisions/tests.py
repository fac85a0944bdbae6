"""The statistic of the studies of power and degree: every method's verdicts on the same data sets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kmono_jax.inference.testing import warn_if_small
from kmono_jax.runtime.padding import bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.study.decisions.data import TileData
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.decisions.testers import Tester
from kmono_jax.study.engine.statistic import Statistic, block_size_for
from kmono_jax.study.engine.tiles import Tile
from kmono_jax.study.models.kinds import MAX_STUDY_CELLS, Model


@dataclass(frozen=True)
class Tests(Statistic):
    """Its values are "data", "pvalues", and the verdicts at each level, as in "verdicts at 0.05".

    Verdicts and p-values are lists, with an array [replicate, hypothesis] for each method.

    Attributes:
        hypotheses: what is tested.
        testers: the methods.
        alphas: the levels.
        dtype: the precision.
        pvalues_at: the places of the hypotheses whose p-values are computed.
        sequential: stop at a data set's first rejection.
        paired: whether the scores compare each two methods, which takes memory.
    """

    __test__ = False  # pytest would collect it by its name

    hypotheses: Hypotheses
    testers: tuple[Tester, ...]
    alphas: tuple[float, ...]
    dtype: DType
    pvalues_at: tuple[int, ...] = ()
    sequential: bool = False
    paired: bool = False

    def values(self, tile: Tile, model: Model, size: int) -> Mapping[str, Any]:
        drawn = model.draw(tile, size, self._wanted_cells(model), self.width(model))
        data = TileData(tile, drawn, model, size, self.hypotheses, self.drawn_cells(model))
        found = [tester.run(data, self.alphas, self.pvalues_at, sequential=self.sequential) for tester in self.testers]
        values = {"data": drawn, "pvalues": [pvalues for _, pvalues in found]}
        for level, alpha in enumerate(self.alphas):
            values[verdicts_at(alpha)] = [verdicts[level] for verdicts, _ in found]
        return values

    def drawn_cells(self, model: Model) -> int:
        return model.drawn_cells(self._wanted_cells(model))

    def width(self, model: Model) -> int:
        return max(self.hypotheses.width(model), bucket(self.drawn_cells(model)))

    def held(self, model: Model) -> int:
        tests = len(self.testers) * len(self.hypotheses.each)
        pairs = len(self.testers) if self.paired else 0
        return tests * (len(self.alphas) + pairs + (4 if self.pvalues_at else 0))

    def block_size(self, model: Model) -> int:
        work, operations = zip(
            *(one.cost(len(self.alphas), bool(self.pvalues_at)) for one in self.testers), strict=True
        )
        return block_size_for(self.hypotheses.width(model), work=sum(work), operations=model.work + sum(operations))

    def advise(self, sizes: tuple[int, ...]) -> None:
        longest = max(map(self.drawn_cells, self.hypotheses.models))
        if longest > MAX_STUDY_CELLS:
            cure = "shorten it, since a function is given every cell" if self._reads_every_cell else "set a window"
            raise ValueError(f"A model has {longest:,} cells, past a study's limit of {MAX_STUDY_CELLS:,}; {cure}.")
        for tester in self.testers:
            tester.advise(self.hypotheses, sizes, min(self.alphas), self.dtype)
        warn_if_small(min(sizes))

    @property
    def _reads_every_cell(self) -> bool:
        return any(tester.reads_every_cell for tester in self.testers)

    def _wanted_cells(self, model: Model) -> int:
        return model.cells if self._reads_every_cell else self.hypotheses.cells(model)


def verdicts_at(alpha: float) -> str:
    """The name of the verdicts at a level, among the values of `Tests`."""
    return f"verdicts at {alpha}"
