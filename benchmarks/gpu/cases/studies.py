"""Every kind of study."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import kmono_jax as km
from benchmarks.gpu.case import AFFORDABLE, CONES, ORDERS, Case, Support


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


def on_clusters(support: Support, count: int, **dtype: str) -> Any:
    """The rows of a clustered sample are a dense matrix, so the long support is cut short."""
    pmf = support.pmf[:64] / support.pmf[:64].sum()
    survey = km.clustered(pmf, cluster_size=support.size / 100, weight_spread=0.5)
    options = {"sizes": support.size, "replicates": count, "progress": False, **dtype}
    return km.power_study({"survey": survey}, ks=2, sequential=False, methods="p2", truncated=True, **options)


def risks(support: Support, count: int, dtype: str) -> Any:
    return study("estimator_study", shape=2, losses=["l2", "hellinger"])(support, count)


CASES = {
    "power study, p1 and p2": Case(power("p1", "p2"), 2**20, most_waits=100),
    "power study, plain draws": Case(power("p1", calibration="plain"), 2**11),
    **{
        f"power study, {name}": Case(power(name), count, cone=name in CONES, most_waits=2000)
        for name, count in AFFORDABLE.items()
        if name != "p1"
    },
    "power study, a user's functions": Case(own_functions, 2**16),
    "power study, truncated clusters": Case(on_clusters, 2**10),
    "power study, a concave shape": Case(study("power_study", shape="concave"), 2**11),
    "estimator study": Case(risks, 2**10, ("float64",)),
    "degree study": Case(study("degree_study", k_max=ORDERS), 2**12, cone=True),
    "richness study": Case(study("richness_study"), 2**12),
    "richness study with fits": Case(study("richness_study", estimators="least_squares", fraction=0.3), 2**10),
}
