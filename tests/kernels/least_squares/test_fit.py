"""One program, for 16 cells and any order up to 13, serves most of these tests."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from kmono_jax.kernels.least_squares import fit_batch, fit_by_gradient, fit_monotone
from kmono_jax.kernels.solvers.mixtures.lanes import in_lanes
from kmono_jax.kernels.status import Status
from kmono_jax.reference import least_squares as reference
from kmono_jax.runtime.programs import compiled

ROWS, CELLS = 24, 16
ORDERS = range(1, 14)
program = compiled(lambda counts, k, normalize: fit_batch(counts, k, k_max=13, normalize=normalize))


def solve(counts, k, normalize=True):
    with jax.enable_x64(True):
        return jax.device_get(program(np.asarray(counts, float), k, normalize))


def random_counts(seed):
    """Half are noise, and half samples of many sizes from geometric pmfs."""
    rng, cell = np.random.default_rng(seed), np.arange(CELLS)
    counts = rng.integers(0, 20, (ROWS, CELLS)) * (cell < rng.integers(2, CELLS + 1, (ROWS, 1))) + (cell == 1)
    pmfs = rng.uniform(0.1, 0.8, (ROWS // 2, 1)) ** cell
    counts[::2] = rng.multinomial(10 ** rng.integers(2, 9, ROWS // 2), pmfs / pmfs.sum(axis=1, keepdims=True))
    return counts


def random_weights(seed, density):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.1, 1, (ROWS, CELLS)) * (rng.random((ROWS, CELLS)) < density)
    weights[:, 5] += 0.1
    return weights / weights.sum(axis=1, keepdims=True)


def mixtures(fit, k):
    size = max(int(fit.knots.max()) + 1, CELLS)
    return np.einsum("jrs,rs->rj", reference.spline_basis(k, size)[:, fit.knots.astype(int)], fit.weights)


@pytest.mark.slow
@pytest.mark.parametrize("k", ORDERS)
def test_fit_is_a_monotone_pmf_that_is_optimal_in_exact_arithmetic(k):
    counts = random_counts(k)
    fit = solve(counts, k)
    assert (fit.status == Status.OK).all()
    assert fit.weights.min() >= 0
    np.testing.assert_allclose(fit.weights.sum(axis=1), 1, atol=1e-14)
    for row, knots, weights, gap in zip(counts, fit.knots.astype(int), fit.weights, fit.gap, strict=True):
        used = weights > 0
        assert reference.exact_gap(row, k, knots[used], weights[used], 4 * knots.max() + 200) <= gap < 1e-12


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("k", ORDERS)
def test_fit_is_no_further_from_any_monotone_pmf_than_the_data(k, normalize):
    counts = random_counts(100 + k)
    counts[::2] = counts[1::2, ::-1]
    fit = solve(counts, k, normalize)
    pmfs = mixtures(fit, k)
    np.testing.assert_allclose(fit.pmf, pmfs[:, :CELLS], atol=1e-14)
    edges = [(0, 0), (0, pmfs.shape[1] - CELLS)]
    data = np.pad(counts / counts.sum(axis=1, keepdims=True), edges)
    others = np.pad(random_weights(k, 0.2) @ reference.spline_basis(k, CELLS).T, edges)
    away = [np.sum((rows[:, None] - others[None]) ** 2, axis=-1) for rows in (pmfs, data)]
    assert (away[0] <= away[1] - np.sum((pmfs - data) ** 2, axis=1, keepdims=True) + 1e-13).all()


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("density", [0.15, 1.0])
@pytest.mark.parametrize("k", ORDERS)
def test_monotone_input_comes_back_with_its_knots_and_no_dust(k, density, normalize):
    weights = random_weights(k, density)
    pmfs = weights @ reference.spline_basis(k, CELLS).T
    fit = solve(pmfs, k, normalize)
    assert (fit.status == Status.OK).all()
    np.testing.assert_allclose(fit.pmf, pmfs, rtol=0, atol=1e-13)
    for knots, found, given in zip(fit.knots, fit.weights, weights, strict=True):
        assert sorted(knots[found > 0]) == np.flatnonzero(given).tolist()


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("k", [1, 2, 3, 5, 8])
def test_against_scipy(k, normalize):
    counts = random_counts(200 + k)
    fit = solve(counts, k, normalize)
    for row, pmf, last in zip(counts[1:8:2], fit.pmf[1::2], fit.knots.max(axis=1)[1::2], strict=False):
        expected = reference.fit_monotone(row, k, int(last) + 40, normalize=normalize)
        np.testing.assert_allclose(pmf, expected[:CELLS], atol=1e-10)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("k", [1, 2])
def test_ties_leave_no_dust_and_no_long_search(k, normalize):
    """At these orders many knots have a gradient of exactly zero. A true weight is a fraction of modest integers."""
    for seed in range(20):
        fit = solve(np.random.default_rng(seed).integers(0, 20, (ROWS, CELLS)), k, normalize)
        assert fit.weights[fit.weights > 0].min() > 1e-9
        assert fit.steps.max() < 60


def test_a_row_does_not_depend_on_the_rest_of_the_batch():
    counts, others = random_counts(0), random_counts(1)
    others[-1] = counts[0]
    for first, second in zip(solve(counts, 5), solve(others, 5), strict=True):
        np.testing.assert_array_equal(first[0], second[-1])


def test_bad_values_get_a_status_and_spoil_no_other_row():
    counts = random_counts(0).astype(float)
    counts[0], counts[1, 3], counts[2, 3], counts[3, 3] = 0, -1, np.nan, np.inf
    fit = solve(counts, 3)
    assert fit.status.tolist() == [Status.INVALID_INPUT] * 4 + [Status.OK] * (ROWS - 4)
    assert np.isnan(fit.pmf[:4]).all()
    for k in (0, 14):
        assert (solve(random_counts(0), k).status == Status.INVALID_INPUT).all()


@pytest.mark.slow
def test_a_bool_lumps_the_last_cell_or_none(x64):
    counts = np.array([43, 16, 8, 6, 0, 2, 11.0])
    expected = [reference.fit_monotone(counts, 3, 400, lumped=lumped)[:7] for lumped in (True, False)]
    fit = compiled(lambda rows, flags: fit_batch(rows, 3, lumped_at=flags))(
        np.tile(counts, (2, 1)), np.array([True, False])
    )
    assert (fit.status == Status.OK).all()
    np.testing.assert_allclose(fit.pmf, expected, atol=1e-10)

    rough = compiled(lambda: [fit_by_gradient(counts, 3, steps=9, lumped_at=at).pmf for at in (True, 6, False, None)])()
    np.testing.assert_array_equal(rough[0], rough[1])
    np.testing.assert_array_equal(rough[2], rough[3])
    assert abs(rough[0] - rough[2]).max() > 0.01


@pytest.mark.parametrize(
    ("kernel", "shape", "cure"),
    [
        (fit_monotone, (2, 5), "vmap"),
        (partial(fit_by_gradient, steps=1), (2, 5), "vmap"),
        (fit_batch, 5, "fit_monotone"),
    ],
)
def test_the_wrong_number_of_axes_is_refused(kernel, shape, cure):
    with pytest.raises(ValueError, match=cure):
        kernel(np.ones(shape), 2)


@pytest.mark.slow
def test_one_data_set_under_vmap_in_float32():
    counts = np.array([[176, 202, 78, 35, 8, 1], [43, 16, 8, 6, 0, 9], [0, 0, 0, 0, 0, 0]], np.float32)
    fit = compiled(jax.vmap(partial(fit_monotone, k=3)))(counts)
    assert fit.pmf.dtype == fit.gap.dtype == np.float32
    assert fit.status.tolist() == [Status.OK, Status.OK, Status.INVALID_INPUT]
    expected = [reference.fit_monotone(row, 3, 60)[:6] for row in counts[:2]]
    np.testing.assert_allclose(fit.pmf[:2], expected, atol=2e-6)


@pytest.mark.slow
def test_exports_for_cuda(dtype):
    kernel = jax.jit(partial(fit_batch, k=2, gradient_steps=2, lumped_at=np.array([5, 90])))
    text = jax.export.export(kernel, platforms=["cuda"])(jnp.ones((2, 100), dtype)).mlir_module()
    products = [line for line in text.splitlines() if "dot_general" in line and "stablehlo" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


@pytest.mark.slow
def test_a_fit_that_lacks_a_knot_past_the_cells_is_not_called_optimal(x64):
    counts = np.array([43, 16, 8, 6, 0, 2, 9, 0.0])
    optimum, target = reference.fit_monotone(counts, 4, 100), np.pad(counts / counts.sum(), (0, 92))
    fit = compiled(partial(fit_monotone, k=4, slots=2, gradient_steps=0))(counts)
    excess = np.sum((fit.head(100, k=4) - target) ** 2) - np.sum((optimum - target) ** 2)
    assert fit.status == Status.NOT_CONVERGED
    assert 1e-6 < excess <= fit.gap


def test_a_slow_problem_holds_up_no_other_lane():
    turns = []

    def advance(state):
        left, value = state
        jax.debug.callback(lambda: turns.append(1))
        return (left - 1, value), value + 1, left <= 1

    work = jnp.array([40, *[1] * 41], jnp.int32)
    wanted = jnp.arange(42) != 7
    results = jax.jit(lambda: in_lanes(lambda row: row, advance, (work, jnp.arange(42)), wanted, 2))()
    jax.effects_barrier()
    assert results.tolist() == [0 if row == 7 else row + 1 for row in range(42)]
    assert len(turns) == 40


def test_the_mass_past_the_cells_is_given_and_can_be_listed(x64):
    fit = solve(np.tile(np.arange(1.0, CELLS + 1), (ROWS, 1)), 3)
    whole = reference.fit_monotone(np.arange(1.0, CELLS + 1), 3, 200)
    assert len(fit) == 6, "programs unpack it"
    assert whole[CELLS:].sum() > 0.1
    np.testing.assert_allclose(fit.rest, whole[CELLS:].sum(), atol=1e-10)
    np.testing.assert_allclose(fit.head(200, k=3)[0], whole, atol=1e-10)
