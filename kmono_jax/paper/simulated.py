"""The paper's simulations: rejection rates, degrees and richness."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kmono_jax.paper.comparison import PAPER_RUNS, Comparison, Labels, half_pvalue, share_pvalue, within_error
from kmono_jax.runtime.padding import order_bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.degree import degree_study
from kmono_jax.study.models import Pmf, model
from kmono_jax.study.power import power_study
from kmono_jax.study.richness import richness_study

_CELLS = 16


@dataclass(frozen=True)
class Runs:
    """Runs each study once. A compilation costs as much as a million replicates, so the studies share few shapes.

    As in the paper, tables that have a model and a size in common describe the same data sets.
    """

    replicates: int
    seed: Seed
    dtype: DType = "float64"
    _done: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def rate(self, cell: Labels, *, sequential: bool = False) -> Comparison:
        k_max = 10 if cell["model"] == "poisson" else order_bucket(cell["k"])
        study = self._study(power_study, cell, methods=cell["method"], ks=range(1, k_max + 1))
        rate = (study.sequential_rate if sequential else study.rejection_rate)[0, 0, 0, cell["k"] - 1].item()
        return Comparison(rate, share_pvalue(round(rate * self.replicates), self.replicates, float(cell["printed"])))

    def sequential_rate(self, cell: Labels) -> Comparison:
        return self.rate(cell, sequential=True)

    def degree(self, cell: Labels) -> Comparison:
        study = self._study(degree_study, cell, methods=cell["method"], k_max=6)
        if cell["quantity"] == "mean":
            # One run in all that differs by one is the least spread that a constant degree could hide.
            error = max(study.mean_standard_error.item(), 1 / self.replicates)
            return within_error(study.mean.item(), error, self.replicates, cell["printed"])
        return self._share(study.counts[0, 0, 0, cell["k"]].item(), float(cell["printed"]), 100)

    def richness(self, cell: Labels, *, estimators: tuple[str, ...] = ("empirical",)) -> Comparison:
        options = {"method": "p1", "k_max": cell["k_max"], "window": None}
        study = self._study(richness_study, cell, **options, estimators=estimators)
        place = 0, 0, study.index(cell["estimator"], "paper" if cell["k"] == "chosen" else cell["k"])
        missing, text = int(study.undefined[place] + study.failures[place]), cell["printed"]
        match cell["quantity"]:
            case "mean":
                value, error = study.mean[place], study.mean_standard_error[place]
            case "error":
                value, error = 100 * study.relative_rmse[place], 100 * study.relative_rmse_standard_error[place]
            case "median_degree":
                return Comparison(study.median_degree[place].item(), _median_pvalue(study.degree_counts[place], text))
            case _ if text.startswith(">"):
                return Comparison(PAPER_RUNS * missing / self.replicates, half_pvalue(missing, self.replicates))
            case _:
                return self._share(missing, float(text), PAPER_RUNS)
        return within_error(value.item(), error.item(), self.replicates, text)

    def both_estimators(self, cell: Labels) -> Comparison:
        return self.richness(cell, estimators=("empirical", "least_squares"))

    def _share(self, events: int, printed: float, out_of: int) -> Comparison:
        return Comparison(out_of * events / self.replicates, share_pvalue(events, self.replicates, printed / out_of))

    def _study(self, function: Any, cell: Labels, **options: Any) -> Any:
        name = _name(cell)
        key = function, name, cell["size"], *options.items()
        if key not in self._done:
            models = {name: name if function is richness_study else _short(model(name))}
            running = {"replicates": self.replicates, "seed": self.seed, "dtype": self.dtype, "progress": False}
            self._done[key] = function(models, sizes=cell["size"], **running, **options)
        return self._done[key]


def _name(cell: Labels) -> str:
    family = cell.get("model", "abundance")
    return f"{family}:h={cell['h']}" if "h" in cell else family


def _short(pmf: Pmf) -> Pmf:
    """Two Poisson models go past 16 cells, with a mass under 5e-10; cutting it saves a compilation."""
    return pmf[:_CELLS] / pmf[:_CELLS].sum()


def _median_pvalue(counts: Any, text: str) -> float:
    """A median of m needs half the runs at m or under, and half at m or over."""
    median, runs = int(text), int(np.sum(counts))
    return min(half_pvalue(int(side.sum()), runs) for side in (counts[: median + 1], counts[median:]))
