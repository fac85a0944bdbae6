"""Cluster totals whose expected shares are a given pmf, drawn with NumPy in several unlike ways."""

from typing import NamedTuple

import numpy as np

KINDS = ("dirichlet", "households", "tilted", "informative")


class Design(NamedTuple):
    """`dependence` runs from 0 to 1, and `weight_spread` is the standard deviation of a cluster's log weight."""

    kind: str
    clusters: int
    mean_size: float
    dependence: float
    weight_spread: float

    def draw(self, rng: np.random.Generator, pmf: np.ndarray, runs: int) -> np.ndarray:
        """Totals, indexed [run, cluster, cell]."""
        shape = (runs, self.clusters)
        sizes = 1 + rng.poisson((self.mean_size - 1) * rng.gamma(2, 1 / 2, shape))
        totals = getattr(self, f"_{self.kind}")(rng, pmf, sizes)
        return totals * rng.lognormal(0, self.weight_spread, (*shape, 1))

    def _dirichlet(self, rng, pmf, sizes):
        """Each cluster has a pmf of its own, whose cells vary apart. The correlation is at most 0.2."""
        return rng.multinomial(sizes, rng.dirichlet(pmf * (5 / self.dependence - 1), sizes.shape))

    def _households(self, rng, pmf, sizes):
        """Some members copy the value of the first."""
        copies = rng.binomial(sizes - 1, self.dependence)
        return (1 + copies[..., None]) * rng.multinomial(1, pmf, sizes.shape) + rng.multinomial(sizes - 1 - copies, pmf)

    def _tilted(self, rng, pmf, sizes):
        """Each cluster leans to the low values or to the high ones, so the cells vary together."""
        middles = np.cumsum(pmf) - pmf / 2
        lean = self.dependence * rng.uniform(-1, 1, (*sizes.shape, 1))
        return rng.multinomial(sizes, pmf * (1 + lean * (2 * middles - 1)))

    def _informative(self, rng, pmf, sizes):
        """High values are sampled up to four times as often, and weigh less for it."""
        chances = 1 + 3 * self.dependence * np.linspace(0, 1, len(pmf))
        return self._dirichlet(rng, pmf * chances / (pmf @ chances), sizes) / chances


def random_design(rng: np.random.Generator, kind: str, clusters: int) -> Design:
    mean_size = rng.choice([2, 4] if kind == "households" else [5, 15, 50])
    return Design(kind, clusters, mean_size, rng.uniform(0.1, 0.9), rng.choice([0, 0.4, 0.8]))
