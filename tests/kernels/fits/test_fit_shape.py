"""Each fit is checked against the conditions for optimality, computed in SciPy on dense sets of atoms."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats
from scipy.optimize import isotonic_regression

from kmono_jax import shapes
from kmono_jax.kernels import ProjectedGradient, Status, fit_monotone, fit_shape, fit_shape_batch
from kmono_jax.reference import fits as reference
from kmono_jax.runtime.programs import compiled

ROWS, CELLS, OPEN = 24, 16, 2**30
CELL, RATIOS = np.arange(CELLS)[:, None], np.linspace(0, 1 - 1e-9, 3000)
KNOTS = np.r_[0:300, np.round(np.geomspace(300, 1e13, 200))]
MIXTURES = {
    "geometric": (shapes.CompletelyMonotone(), lambda ratio: (1 - ratio) * ratio**CELL, RATIOS),
    "poisson": (shapes.PoissonMixture(), partial(stats.poisson.pmf, CELL), np.linspace(0, 20, 6000) ** 2),
}
program = compiled(fit_shape_batch, quick=True, static_argnames=("loss", "truncated", "slots"))
slow = partial(pytest.param, marks=pytest.mark.slow)


def solve(counts, shape, kind="open", **options):
    at = CELLS - 1 if kind == "lumped" else OPEN
    with jax.enable_x64(True):
        return jax.device_get(program(counts, shape, lumped_at=at, truncated=kind == "truncated", **options))


def random_counts(seed):
    """From 2 to a million observations, of geometric, Poisson and shapeless pmfs."""
    rng, counts = np.random.default_rng(seed), np.zeros((ROWS, CELLS))
    for row in range(ROWS):
        cell = np.arange(rng.integers(1, CELLS + 1))
        pmfs = rng.uniform(0.2, 0.95) ** cell, stats.poisson.pmf(cell, rng.uniform(0.3, 8)), rng.random(len(cell)) ** 4
        counts[row, cell] = rng.multinomial(int(10 ** rng.uniform(0.4, 6)), pmfs[row % 3] / pmfs[row % 3].sum())
    return counts


def shares(counts):
    return counts / counts.sum(axis=-1, keepdims=True)


def recorded(atoms, kind):
    return reference.recorded(atoms, lumped=kind == "lumped", truncated=kind == "truncated")


def assert_likeliest(counts, fit, atoms, tolerance):
    assert (fit.status == Status.OK).all()
    np.testing.assert_allclose(fit.pmf.sum(axis=1) + fit.rest, 1, atol=1e-12)
    for row, pmf, loglik in zip(counts, fit.pmf, fit.loglik, strict=True):
        assert reference.likelihood_excess(row, pmf, atoms) <= tolerance * row.sum()
        assert loglik == pytest.approx(row[row > 0] @ np.log(pmf[row > 0]), abs=1e-9 * row.sum())


@pytest.mark.parametrize("kind", ["open", "lumped", slow("truncated")])
@pytest.mark.parametrize("k", [1, 2, 3, 6])
def test_no_spline_would_raise_the_likelihood(k, kind):
    counts = random_counts(k)
    fit = solve(counts, shapes.KMonotone(k, k_max=6), kind, loss="likelihood")
    assert_likeliest(counts, fit, recorded(reference.spline_atoms(k, CELLS, KNOTS), kind), 1e-11)
    for pmf, knots, weights in zip(fit.pmf, fit.atoms, fit.weights, strict=True):
        np.testing.assert_allclose(recorded(reference.spline_atoms(k, CELLS, knots), kind) @ weights, pmf, atol=1e-12)


def test_at_order_one_the_likelihood_gives_isotonic_regression():
    counts = random_counts(0)
    expected = [isotonic_regression(row, increasing=False).x for row in shares(counts)]
    np.testing.assert_allclose(solve(counts, shapes.KMonotone(1, k_max=6), loss="likelihood").pmf, expected, atol=1e-11)


def test_bad_rows_get_a_status_and_spoil_no_other():
    counts = random_counts(0)
    counts[0], counts[1, 3], counts[2, 3] = 0, -1, np.nan
    fit = solve(counts, shapes.KMonotone(2, k_max=6), loss="likelihood")
    assert fit.status.tolist() == [Status.INVALID_INPUT] * 3 + [Status.OK] * (ROWS - 3)
    assert np.isnan(fit.pmf[:3]).all()


@pytest.mark.slow
def test_a_fit_with_too_few_slots_is_reported_with_a_true_gap():
    counts = np.tile(1000.0 * np.arange(CELLS, 0, -1), (ROWS, 1))
    fit = solve(counts, shapes.KMonotone(1, k_max=6), loss="likelihood", slots=3)
    assert (fit.status == Status.NOT_CONVERGED).all()
    assert 1 < counts[0] @ np.log(shares(counts[0])) - fit.loglik[0] <= fit.gap[0]


@pytest.mark.parametrize("kind", ["open", "lumped", slow("truncated")])
@pytest.mark.parametrize("family", [slow("geometric"), "poisson"])
def test_no_atom_would_raise_the_likelihood_of_a_mixture(family, kind):
    (shape, atoms, grid), counts = MIXTURES[family], random_counts(1)
    fit = solve(counts, shape, kind)
    assert_likeliest(counts, fit, recorded(atoms(grid), kind), 1e-7)
    if kind == "open":
        listed = [atoms(found) @ weights for found, weights in zip(fit.atoms, fit.weights, strict=True)]
        np.testing.assert_allclose(fit.pmf, listed, atol=1e-12)


def test_one_poisson_pmf_comes_back_as_one_atom_off_any_grid():
    rates = np.linspace(0.11, 1.3, ROWS)
    fit = solve(1000 * stats.poisson.pmf(CELL, rates).T, shapes.PoissonMixture())
    assert np.all(fit.weights.max(axis=1) > 0.99)
    np.testing.assert_allclose(np.sum(fit.atoms * fit.weights, axis=1), rates, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["open", "lumped", "truncated"])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_weighted_squares_match_scipy(k, kind):
    counts, weights = random_counts(k), 10 ** np.random.default_rng(k).uniform(-1, 1, CELLS)
    fit = solve(counts, shapes.KMonotone(k, k_max=6), kind, cell_weights=weights)
    assert (fit.status == Status.OK).all()
    atoms = recorded(reference.spline_atoms(k, CELLS, KNOTS), kind)
    atoms, scale = np.vstack([atoms, 1 - atoms.sum(axis=0)]), np.sqrt(np.append(weights, weights[-1]))
    for row, pmf, rest in zip(shares(counts), fit.pmf, fit.rest, strict=True):
        target = np.append(row, 0)
        theirs = atoms @ reference.nearest_mixture(scale * target, scale[:, None] * atoms)
        ours, least = (np.sum((scale * (x - target)) ** 2) for x in (np.append(pmf, rest), theirs))
        assert least - 1e-7 < ours < least + 1e-12


@pytest.mark.parametrize("loss", ["squares", slow("likelihood")])
@pytest.mark.parametrize(
    "shape", [shapes.Increasing(), shapes.Concave(), shapes.Linear(np.eye(CELLS)[[0, 0]] * [[1], [-1]], [0.3, -0.3])]
)
def test_no_pmf_within_the_rows_is_better(shape, loss, x64):
    matrix, offset = map(np.asarray, shape.inequalities(CELLS))
    same_size = shapes.Linear(
        np.pad(matrix, [(0, CELLS - len(matrix)), (0, 0)]), np.pad(offset, (0, CELLS - len(matrix)))
    )
    counts = random_counts(2)
    fit = solve(counts, same_size, loss=loss)
    assert (fit.status == Status.OK).all()
    assert (fit.pmf @ matrix.T - offset).min() > -1e-9
    for row, pmf in zip(shares(counts)[:8], fit.pmf, strict=False):
        pull = row - pmf if loss == "squares" else np.divide(row, pmf, out=0 * row, where=row > 0)
        assert reference.linear_excess(pull, pmf, matrix, offset) < 1e-7


def test_rows_that_no_pmf_meets_give_no_fit():
    offset = np.r_[0.6, 0.6, np.zeros(CELLS - 2)]
    fit = solve(random_counts(0), shapes.Linear(np.eye(CELLS), offset), loss="squares")
    assert (fit.status == Status.UNDEFINED).all()
    assert np.isnan(fit.pmf).all()


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.adam(0.01)])
@pytest.mark.parametrize("loss", ["squares", "likelihood"])
def test_projected_gradient_in_float32_comes_within_its_gap_of_the_exact_fit(loss, optimizer):
    counts = np.random.default_rng(0).multinomial(500, shares(0.6 ** np.arange(CELLS)), ROWS).astype(float)
    shape, solver = shapes.KMonotone(3, k_max=6), ProjectedGradient(optimizer=optimizer)
    fit, exact = jax.device_get(program(counts, shape, loss=loss, solver=solver)), solve(counts, shape, loss=loss)
    assert fit.pmf.dtype == np.float32
    assert optimizer or np.mean(fit.status == Status.OK) > 0.9
    if loss == "likelihood":
        assert np.all(exact.loglik - fit.loglik <= fit.gap + 1e-3)
        np.testing.assert_allclose(fit.history.loss[:, -1], -fit.loglik, rtol=1e-5)
    else:
        assert np.all(np.sum((fit.pmf - exact.pmf) ** 2, axis=1) <= fit.gap)
    np.testing.assert_allclose(fit.pmf, exact.pmf, atol=0.01 if optimizer else 1e-3)


@pytest.mark.parametrize("loss", ["squares", "likelihood"])
def test_projected_gradient_has_no_loop_of_unknown_length_and_no_branch(loss):
    kernel = partial(fit_shape, shape=shapes.KMonotone(2), loss=loss, solver="projected_gradient")
    assert not re.search(r"\b(while|cond)\[", str(jax.make_jaxpr(jax.vmap(kernel))(jnp.ones((3, 8)))))


@pytest.mark.slow
def test_a_truncated_fit_has_the_derivative_of_scipys(x64):
    counts = 100 * 0.9 ** np.arange(8) + np.random.default_rng(0).uniform(1, 25, 8)
    atoms = reference.recorded(reference.spline_atoms(2, 8, KNOTS), truncated=True)

    def theirs(row):
        return atoms @ reference.nearest_mixture(shares(row), atoms)

    found = jax.jit(jax.jacrev(lambda row: fit_monotone(row, 2, truncated=True).pmf))(counts)
    expected = [(theirs(counts + step) - theirs(counts - step)) / 2e-3 for step in 1e-3 * np.eye(8)]
    np.testing.assert_allclose(found, np.transpose(expected), atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (shapes.Concave(), {"solver": "projected_gradient"}, "KMonotone shapes only"),
        (shapes.KMonotone(2), {"loss": "likelihood", "cell_weights": np.ones(4)}, "for loss='squares'"),
        (shapes.KMonotone(2, 3), {}, "no window"),
    ],
)
def test_what_no_solver_can_do_is_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        fit_shape(np.ones(4), shape, **options)
