"""The public calls whose programs are checked."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import kmono_jax as km

ORDERS = 6


class Support(NamedTuple):
    name: str
    pmf: np.ndarray
    size: int

    def counts(self, rows: int) -> np.ndarray:
        return np.random.default_rng(0).multinomial(self.size, self.pmf, rows)


def supports() -> tuple[Support, Support]:
    """The dearest headline setting, which is drawn from tables; and a straight line, which is not."""
    line = np.arange(1000.0, 0, -1)
    return Support("16 cells", km.model("spline2:h=4"), 5000), Support("1,000 cells", line / line.sum(), 300_000)


class Case(NamedTuple):
    """`run(support, data sets, dtype=)` makes the call. A CPU can run it on `affordable` short data sets.

    A `mixed` call has programs of very different batch sizes, so its waits are counted on a plain call of that many.
    """

    run: Callable[..., Any]
    affordable: int
    dtypes: tuple[str, ...] = ("float64", "float32")
    cone: bool = False
    mixed: bool = False


def study(function: str, **options: Any) -> Callable[..., Any]:
    def run(support: Support, count: int, **dtype: str) -> Any:
        models = {"model": support.pmf}
        return getattr(km, function)(models, sizes=support.size, replicates=count, progress=False, **options, **dtype)

    return run


def power(*methods: str, **options: Any) -> Callable[..., Any]:
    return study("power_study", ks=range(1, ORDERS + 1), methods=methods, **options)


def own_functions(support: Support, count: int, **dtype: str) -> Any:
    def model(key: jax.Array, size: jax.Array) -> jax.Array:
        return jnp.floor(size * jnp.asarray(support.pmf) + jax.random.uniform(key, support.pmf.shape))

    def test(key: jax.Array, counts: jax.Array, k: int) -> jax.Array:
        return jax.scipy.special.ndtr(km.kernels.nabla(counts, k)[0] / jnp.sqrt(counts.sum()))

    options = {"sizes": support.size, "replicates": count, "progress": False, **dtype}
    return km.power_study({"own": model}, methods={"own": test}, pvalues=True, **options)


def tests(method: str, support: Support, count: int, **dtype: str) -> Any:
    return km.monotonicity_test(support.counts(count), 5, method=method, **dtype)


def fits(support: Support, count: int, dtype: str) -> Any:
    return km.fit_monotone(support.counts(count), 4)


def of_samples(function: str, support: Support, count: int, dtype: str) -> Any:
    rows = support.counts(count).tolist()
    return getattr(km, function)([km.Abundances.from_frequencies(dict(enumerate(row, 1))) for row in rows])


def simulated(support: Support, count: int, **dtype: str) -> Any:
    return km.sample_counts(support.pmf, support.size, replicates=count, **dtype)


def resampled(support: Support, count: int, **dtype: str) -> Any:
    return km.resample(support.counts(64), jnp.max, resamples=max(count // 64, 1024), **dtype)


CONES = ("cone", "combined")
COSTS = {"p1": 2**13, "p1boot": 2**11, "p2boot": 2**11, "cone": 2**12, "combined": 2**12}
CASES = {
    "power study, p1 and p2": Case(power("p1", "p2"), 2**20),
    "power study, plain draws": Case(power("p1", calibration="plain"), 2**11),
    **{
        f"power study, {name}": Case(power(name), count, cone=name in CONES)
        for name, count in COSTS.items()
        if name != "p1"
    },
    "power study, a user's functions": Case(own_functions, 2**16),
    "degree study": Case(study("degree_study", k_max=ORDERS), 2**12, cone=True),
    "richness study": Case(study("richness_study"), 2**12),
    "richness study with fits": Case(study("richness_study", estimators="least_squares"), 2**10),
    **{
        f"batched tests, {name}": Case(partial(tests, name), count // 8, cone=name in CONES)
        for name, count in COSTS.items()
    },
    "fit_monotone": Case(fits, 2**14, ("float64",)),
    **{
        name: Case(partial(of_samples, name), 2**10, ("float64",), mixed=True)
        for name in ("estimate_richness", "rarefy")
    },
    "sample_counts": Case(simulated, 2**18),
    "resample": Case(resampled, 2**17),
}
