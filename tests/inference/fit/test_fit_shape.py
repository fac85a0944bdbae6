"""What the ready-made function adds to its kernel, which has its own tests."""

import pickle

import numpy as np
import optax
import pytest
from scipy import stats
from scipy.optimize import isotonic_regression

import kmono_jax as km
from kmono_jax import shapes
from kmono_jax.kernels import Status
from kmono_jax.reference import fits as reference

COTTONTAILS = np.array([43, 16, 8, 6, 0, 2, 1])
CONVEX_START = np.array([500, 400, 320, 260, 220, 200])


def test_the_likelihood_fit_is_that_of_the_reference():
    atoms = reference.spline_atoms(3, 64, np.arange(64))
    expected = atoms @ reference.likeliest_mixture(np.pad(COTTONTAILS, (0, 57)), atoms)
    fit = km.fit_shape(COTTONTAILS, 3, loss="likelihood")
    assert fit.converged
    assert fit.loglik == pytest.approx(COTTONTAILS @ np.log(expected[:7]), abs=1e-9)
    np.testing.assert_allclose(fit.head(64), expected, atol=1e-8)
    np.testing.assert_allclose(km.spline_mixture(fit.weights, 3), fit.pmf, atol=1e-14)
    assert fit.fitted.sum() + fit.rest == pytest.approx(1)
    assert fit.rest == pytest.approx(expected[7:].sum(), abs=1e-8)
    assert pickle.loads(pickle.dumps(fit)).loglik == fit.loglik


def test_a_convex_start_comes_back_only_if_it_is_known_to_be_truncated():
    shares = CONVEX_START / CONVEX_START.sum()
    np.testing.assert_allclose(km.fit_monotone(CONVEX_START, 2, truncated=True).pmf, shares, atol=1e-12)
    np.testing.assert_allclose(km.fit_shape(km.Histogram(1.0 * CONVEX_START, True), 2).pmf, shares, atol=1e-12)
    assert km.fit_monotone(CONVEX_START, 2).pmf[5] < 0.7 * shares[5]


def test_a_truncated_fit_keeps_its_empty_cells_and_has_no_others():
    counts = np.array([3, 9, 1, 0, 4, 0, 0])
    fit = km.fit_monotone(counts, 1, truncated=True)
    np.testing.assert_allclose(fit.pmf, isotonic_regression(counts / 17, increasing=False).x, atol=1e-12)
    assert fit.rest == 0
    with pytest.raises(ValueError, match="none past them"):
        fit.head(8)


def test_named_samples_keep_their_names_and_a_bad_one_stops_no_other():
    samples = {"a": COTTONTAILS, "empty": [0, 0], "b": [5, 9], "negative": [3, -1]}
    with pytest.warns(km.SampleWarning, match="2 of 4 samples") as caught:
        fit = km.fit_monotone(samples, 2)
    assert len(caught) == 1
    assert fit.status.tolist() == [Status.OK, Status.INVALID_INPUT, Status.OK, Status.INVALID_INPUT]
    assert np.isnan(fit.pmf[[1, 3]]).all()
    np.testing.assert_allclose(fit["b"].pmf, km.fit_monotone([5, 9], 2).pmf, atol=1e-15)
    assert fit.to_frame()["sample"].unique().tolist() == list(samples)
    assert fit[2:].names == ("b", "negative")


@pytest.mark.slow
def test_a_bounded_shape_reads_each_samples_own_cells():
    samples = {"short": [1, 5, 2, 0], "bad": [0, 0], "long": [4, 1, 2, 3, 9, 7]}
    with pytest.warns(km.SampleWarning):
        fit = km.fit_shape(samples, shapes.Increasing(), loss="likelihood")
    for name in ("short", "long"):
        counts = np.array(samples[name])
        np.testing.assert_allclose(fit[name].pmf, isotonic_regression(counts / counts.sum()).x, atol=1e-9)
    assert np.isnan(fit["bad"].loglik)


@pytest.mark.slow
def test_cell_weights_give_weighted_isotonic_regression():
    counts, weights = np.array([4, 1, 2, 3, 9, 7]), np.array([1, 5, 2, 1, 3, 0.5])
    fit = km.fit_shape(counts, shapes.Increasing(), cell_weights=weights)
    # The unit sum adds a multiple of 1 / weights to the shares.
    matrix, offset = map(np.asarray, shapes.Increasing().inequalities(6))
    assert reference.linear_excess(weights * (counts / 26 - fit.pmf), fit.pmf, matrix, offset) < 1e-9
    assert np.diff(fit.pmf).min() > -1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "atoms"),
    [
        (shapes.PoissonMixture(), stats.poisson.pmf),
        (shapes.CompletelyMonotone(), lambda cell, ratio: (1 - ratio) * ratio**cell),
    ],
)
def test_a_mixture_on_a_long_sparse_tail_is_its_atoms(shape, atoms):
    counts = np.bincount(np.minimum(np.random.default_rng(0).zipf(1.8, 400), 900))
    fit, cell = km.fit_shape(counts, shape), np.arange(len(counts))[:, None]
    assert fit.converged
    np.testing.assert_allclose(fit.fitted, atoms(cell, fit.atoms) @ fit.weights, atol=1e-12)
    assert fit.pmf.sum() == pytest.approx(1, abs=1e-9)
    means = np.linspace(0, 31, 3000) ** 2
    grid = means if shape.parameter_name == "rate" else means / (1 + means)
    assert reference.likelihood_excess(counts, fit.fitted, atoms(cell, grid)) < 1e-4


@pytest.mark.slow
def test_projected_gradient_takes_a_tolerance_a_start_and_an_optimiser():
    exact, options = km.fit_shape(COTTONTAILS, 2), {"solver": "projected_gradient", "steps": 300}
    rough, fine = (km.fit_shape(COTTONTAILS, 2, tolerance=tolerance, **options) for tolerance in (1e-2, 1e-5))
    assert rough.steps < fine.steps < 300
    assert np.sum((fine.head(20) - exact.head(20)) ** 2) <= fine.gap <= 1e-5
    assert fine.history.loss.shape == (300,)
    assert fine.history.loss[-1] == pytest.approx(
        np.sum((exact.head(20) - np.pad(COTTONTAILS, (0, 13)) / 76) ** 2), abs=1e-5
    )
    assert km.fit_shape(COTTONTAILS, 2, start=exact, **options).steps == 0
    with pytest.warns(km.KMonoWarning, match="not proven optimal.*more steps"):
        assert not km.fit_shape(COTTONTAILS, 2, optimizer=optax.sgd(1e-3), **options).converged


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (2, {"loss": "l1"}, "loss must be"),
        (2, {"tolerance": 1e-3}, "option of solver='projected_gradient'"),
        (2, {"solver": "projected_gradient", "optimizer": "adam"}, "optax"),
        (2, {"cell_weights": [1, 2]}, "each of the 7 cells"),
        (2, {"cell_weights": [1, 0, 1, 1, 1, 1, 1]}, "cell 1 has 0"),
        (shapes.PoissonMixture(), {"solver": "projected_gradient"}, "solver='exact'"),
        pytest.param(shapes.Linear(np.eye(7)[:2], 0.6), {}, "No pmf has this shape", marks=pytest.mark.slow),
    ],
)
def test_bad_options_are_refused(shape, options, message):
    with pytest.raises(ValueError, match=message):
        km.fit_shape(COTTONTAILS, shape, **options)


@pytest.mark.slow
def test_the_deviance_is_that_of_the_fit_and_rejects_only_a_false_shape():
    rng, cell = np.random.default_rng(0), np.arange(12)
    pmfs = [0.5**cell, stats.poisson.pmf(cell, 0.8)]
    counts = np.array([rng.multinomial(2000, pmf / pmf.sum()) for pmf in pmfs])
    test, fit = (
        km.shape_test(counts, shapes.CompletelyMonotone(), draws=99),
        km.fit_shape(counts, shapes.CompletelyMonotone()),
    )
    saturated = [row[row > 0] @ np.log(row[row > 0] / 2000) for row in counts]
    np.testing.assert_allclose(test.statistic, 2 * (saturated - fit.loglik), atol=1e-5)
    assert test.reject.tolist() == [False, True]
    assert test.pvalue[1] == 0.01


@pytest.mark.release
@pytest.mark.parametrize("shape", [shapes.CompletelyMonotone(), shapes.PoissonMixture()])
def test_the_deviance_holds_its_level(shape):
    pmf, runs = 0.35 ** np.arange(40), 600
    test = km.shape_test(np.random.default_rng(1).multinomial(300, pmf / pmf.sum(), runs), shape, draws=19)
    assert not test.status.any()
    assert test.reject.mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.slow
def test_a_large_batch_redoes_the_likelihood_fits_that_need_more_atoms():
    counts = np.random.default_rng(1).integers(1, 30, (1100, 16))
    counts[2] = np.arange(16, 0, -1)
    fit = km.fit_shape(counts, 1, loss="likelihood")
    assert fit.converged.all()
    expected = [isotonic_regression(row / row.sum(), increasing=False).x for row in counts]
    np.testing.assert_allclose(fit.fitted, expected, atol=1e-11)


@pytest.mark.slow
def test_threads_that_each_fit_many_atoms_do_not_block_each_other():
    counts = np.random.default_rng(0).multinomial(10**7, np.arange(60, 0, -1) / 1830, 24)
    fit = km.fit_shape(counts, 1, loss="likelihood")
    assert fit.converged.all()
    assert min(map(len, fit.knots)) > 40
