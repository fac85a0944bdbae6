"""What a CPU can prove about accelerators: every kernel lowers for CUDA, and no product takes a default precision."""

import inspect
import re
from functools import partial

import jax
import jax.numpy as jnp
import pytest

from kmono_jax import kernels, shapes
from kmono_jax.kernels.methods import METHODS

TESTERS = {name: kernels.method_named(name) for name in METHODS if name != "deviance"} | {
    "plain": kernels.method_named("p2", calibration="plain")
}


def decide(method, key, counts):
    hypotheses = kernels.Hypothesis.stack(jnp.arange(1, 3), 2)
    return kernels.decide(key[None], counts[None], hypotheses, method)


def clusters_of(counts):
    return kernels.Clustered.from_clusters(jnp.stack([counts, counts[::-1], counts + 1]))


def at_order_2(counts):
    return kernels.richness_at(counts, kernels.empirical_richness(counts, 3), 2)


CALLS = {
    "nabla": lambda key, c: kernels.nabla(c, 2),
    "spline": lambda key, c: kernels.spline(2, c[0], 8),
    "spline_weights": lambda key, c: kernels.spline_weights(c, 2),
    "spline_mixture": lambda key, c: kernels.spline_mixture(c, 2),
    "knot_mask": lambda key, c: kernels.knot_mask(c, 2),
    "poisson_threshold": lambda key, c: kernels.poisson_threshold(c[0]),
    "multinomial": lambda key, c: kernels.multinomial(key, 100, c),
    "resample": lambda key, c: kernels.resample(key, c, jnp.max, 10),
    "estimate_degree": lambda key, c: kernels.estimate_degree(key, c, 2),
    "fit_monotone": lambda key, c: kernels.fit_monotone(c, 2),
    "fit_batch": lambda key, c: kernels.fit_batch(c[None], 2),
    "fit_by_gradient": lambda key, c: kernels.fit_by_gradient(c, 2, steps=5),
    "fit_shape": lambda key, c: kernels.fit_shape(c, shapes.KMonotone(2), loss="likelihood"),
    "fit_shape_batch": lambda key, c: kernels.fit_shape_batch(c[None], shapes.Concave()),
    "shape_test bounded": lambda key, c: kernels.shape_test(key, c, shapes.Concave(), method="combined"),
    "shape_test clusters": lambda key, c: kernels.shape_test(key, clusters_of(c), 2, method="p2"),
    "shape_test deviance": lambda key, c: kernels.shape_test(key, c, shapes.PoissonMixture(), method="deviance"),
    "bootstrap_interval": lambda key, c: kernels.bootstrap_interval(key, c, jnp.max, resamples=19),
    "chao_lin": lambda key, c: kernels.chao_lin(c, 0.5, 500),
    "finite_richness": lambda key, c: kernels.finite_richness(c, 0.5),
    "classes_at_coverage": lambda key, c: kernels.classes_at_coverage(c, 0.5, kernels.chao1_interval(c)),
    "empirical_richness": lambda key, c: kernels.empirical_richness(c, 3),
    "fitted_richness": lambda key, c: kernels.fitted_richness(c[0], c[None], jnp.zeros(1, int)),
    "richness_at": lambda key, c: at_order_2(c),
    "parsimonious_richness": lambda key, c: kernels.parsimonious_richness(c, kernels.empirical_richness(c, 3), 2),
    "limiting_power": lambda key, c: kernels.limiting_power(key, c, 99, kernels.Hypothesis.of(2, 2), -2, kernels.P1()),
    "degree_of": lambda key, c: kernels.degree_of(c.astype(jnp.int8)),
    **{
        f"monotonicity_test {n}": partial(kernels.monotonicity_test, k=2, method=m)
        for n, m in TESTERS.items()
        if n != "p2"
    },
    **{f"decide {name}": partial(decide, method) for name, method in TESTERS.items() if name != "p1"},
    **{
        name: lambda key, c, name=name: getattr(kernels, name)(c)
        for name in (
            "chao1",
            "chao1_bias_corrected",
            "ichao1",
            "ace",
            "ace1",
            "chiu",
            "chao1_interval",
            "sample_coverage",
        )
    },
    **{name: lambda key, c, name=name: getattr(kernels, name)(c, 9) for name in ("chao2", "jackknife1", "jackknife2")},
    "mixture_richness": lambda key, c: kernels.mixture_richness(c),
    "averaged_richness": lambda key, c: kernels.averaged_richness(c, at_order_2(c)),
    "expected_classes": lambda key, c: kernels.expected_classes(c, 50, at_order_2(c)),
    "further_effort": lambda key, c: kernels.further_effort(c, 0.9, at_order_2(c)),
}


def test_no_kernel_is_left_out():
    functions = {name for name in kernels.__all__ if inspect.isfunction(inspect.unwrap(getattr(kernels, name)))}
    assert functions - {"method_named", "P1", "P2"} == {name.split()[0] for name in CALLS}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_batch_lowers_for_cuda_at_full_precision(name, dtype):
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), 2))
    exported = jax.export.export(jax.jit(jax.vmap(CALLS[name])), platforms=["cuda"])
    program = exported(keys, jax.ShapeDtypeStruct((2, 8), dtype)).mlir_module()
    assert "callback" not in program
    assert dtype == "float64" or "xf64>" not in program
    for product in re.findall(r"stablehlo\.(?:dot_general|dot|convolution).*", program):
        assert "HIGHEST" in product
