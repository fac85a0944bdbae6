"""Every new width, order bucket or option compiles for seconds, so the tests keep to a few."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression, nnls

import kmono_jax as km
from kmono_jax.data.warnings import KMonoWarning
from kmono_jax.inference import fit as fit_module
from kmono_jax.inference.fit import groups as fit_groups
from kmono_jax.kernels.support.device import Device
from kmono_jax.reference import least_squares as reference
from kmono_jax.runtime.devices import using

CASES = json.loads(Path(__file__).with_name("least_squares_cases.json").read_text())
COTTONTAILS = [43, 16, 8, 6, 0, 2, 1]
small_counts = st.lists(st.integers(0, 1000), min_size=1, max_size=16).filter(any)


def distance(a, b):
    size = max(len(a), len(b))
    return np.abs(np.pad(a, (0, size - len(a))) - np.pad(b, (0, size - len(b)))).max()


def test_all_126_cases_solved_by_scipy():
    assert len(CASES) == 126
    for case in CASES:
        fit = km.fit_monotone(case["counts"], case["k"], normalize=case["normalize"])
        assert fit.converged, case
        assert distance(fit.pmf, case["fit"]) < 1e-12, case
        assert fit.knots.tolist() == km.knots(fit.pmf, case["k"]).tolist(), case


@given(small_counts, st.booleans())
def test_order_one_is_isotonic_regression(counts, normalize):
    expected = isotonic_regression(np.array(counts) / sum(counts), increasing=False).x
    fit = km.fit_monotone(counts, 1, normalize=normalize)
    assert distance(fit.pmf, expected) < 1e-14
    assert fit.knots.tolist() == np.flatnonzero(-np.diff(expected, append=0) > 1e-12).tolist()


@given(small_counts, st.integers(1, 6))
def test_gap_bounds_the_gap_in_exact_arithmetic(counts, k):
    fit = km.fit_monotone(counts, k)
    assert fit.converged
    assert reference.exact_gap(counts, k, fit.knots, fit.knot_weights, 8 * len(fit.pmf) + 64) <= fit.gap < 1e-12


def test_the_case_on_which_scipy_stops_short():
    counts = [1788, 106, 33, 73]
    assert distance(km.fit_monotone(counts, 2).pmf, reference.fit_monotone(counts, 2, 500)) < 1e-12


def test_result_forms_agree():
    fit = km.fit_monotone(COTTONTAILS, 4)
    assert len(fit.pmf) == fit.knots[-1] + 1 > len(COTTONTAILS)
    np.testing.assert_allclose(km.spline_mixture(fit.weights, 4), fit.pmf, atol=1e-15)
    np.testing.assert_array_equal(fit.weights[fit.knots], fit.knot_weights)
    np.testing.assert_allclose(fit.head(3), fit.pmf[:3], rtol=1e-14)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).pmf, fit.pmf)
    assert repr(fit).startswith(f"FitResult(k=4, knots={fit.knots.tolist()}, converged=True, gap=")
    with pytest.raises(TypeError, match=r"\.pmf"):
        fit[0]


@pytest.mark.parametrize("scale", [1e-300, 1.0, 1e300])
def test_a_monotone_sequence_comes_back_at_any_scale(scale):
    pmf = np.append(0.9 * np.pad(km.spline(3, 2), (0, 9)) + 0.1 * km.spline(3, 11), [0, 0])
    fit = km.fit_monotone(scale * pmf, 3)
    np.testing.assert_allclose(fit.pmf, pmf, atol=1e-15)
    assert fit.knots.tolist() == [2, 11]


@pytest.mark.slow
def test_batches_ragged_lists_and_abundances_match_single_fits():
    counts = np.random.default_rng(0).integers(1, 30, (2, 20, 6))
    batch = km.fit_monotone(counts, 3)
    assert batch.gap.shape == batch.knots.shape == batch.pmf.shape[:-1] == (2, 20)
    assert "converged=40 of 40" in repr(batch)
    single = km.fit_monotone(counts[1, 17], 3)
    among_others = km.fit_monotone(counts[1, 10:], 3)[7]
    assert distance(batch.pmf[1, 17], among_others.pmf) == distance(batch[1][17].pmf, among_others.pmf) == 0
    assert distance(single.pmf, among_others.pmf) < 1e-15  # another program, so other rounding
    assert batch.knots[1, 17].tolist() == single.knots.tolist()

    ragged = km.fit_monotone([[5, 9], km.Abundances.from_frequencies(dict(enumerate(COTTONTAILS, 1)))], 3)
    assert distance(ragged.pmf[0], km.fit_monotone([5, 9], 3).pmf) == 0
    assert distance(ragged.pmf[1], km.fit_monotone(COTTONTAILS, 3).pmf) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "cells", "k", "lumped"), [(1500, 16, 3, False), (3, 100, 2, True)])
def test_the_plan_of_a_small_accelerator_gives_the_same_fits(rows, cells, k, lumped):
    pmf = 0.7 ** np.arange(cells) + 0.02
    counts = np.random.default_rng(3).multinomial(2000, pmf / pmf.sum(), rows)
    expected = km.fit_monotone(counts, k, lumped=lumped)
    with using(Device(True, 2**23)):
        fit = km.fit_monotone(counts, k, lumped=lumped)
        start = fit.head(cells - 1)
    assert fit.converged.all()
    np.testing.assert_allclose(start, expected.head(cells - 1), rtol=0, atol=1e-12)
    assert lumped or all(map(np.array_equal, fit.knots, expected.knots))


def test_head_is_the_literal_mixture_however_far_the_knots_lie():
    fit = km.fit_monotone([[1, 1, 1, 1, 1, 1, 1, 30], [5, 9, 1, 7]], 4)
    assert fit.knots[0][-1] > 32 > fit.knots[1][-1]
    splines = reference.spline_basis(4, 128)
    expected = np.array([splines[:, one.knots] @ one.knot_weights for one in fit])
    for cells in (1, 32, 33, 128):
        np.testing.assert_allclose(fit.head(cells), expected[:, :cells], rtol=1e-13)


@pytest.mark.slow
def test_a_large_batch_redoes_the_fits_that_need_more_knots():
    counts = np.random.default_rng(1).integers(1, 30, (1100, 16))
    counts[2] = np.arange(16, 0, -1)
    fit = km.fit_monotone(counts, 1)
    assert fit.converged.all()
    assert len(fit.knots[2]) == 16
    expected = [isotonic_regression(row / row.sum(), increasing=False).x for row in counts]
    np.testing.assert_allclose(fit.pmf, expected, atol=1e-15)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("k", [1, 2, 4, 6])
def test_a_lumped_tail_is_compared_with_the_whole_tail_of_the_fit(k, normalize):
    counts = [43, 16, 8, 6, 0, 2, 11]
    fit = km.fit_monotone(counts, k, lumped=True, normalize=normalize)
    assert fit.converged
    assert len(fit.pmf) == len(fit.weights) == len(counts)
    assert distance(fit.pmf, reference.fit_monotone(counts, k, 400, lumped=True, normalize=normalize)) < 1e-10


def test_lumped_abundances_and_a_tail_that_escapes():
    start = km.spline(3, 40)[:5]
    fit = km.fit_monotone([*start, 1 - start.sum()], 3, lumped=True)
    np.testing.assert_allclose(fit.pmf[:5], start, atol=1e-14)

    sample = km.Abundances.from_frequencies({1: 6, 2: 1, 5: 3}, lumped=True)
    fit = km.fit_monotone(sample, 2)
    assert fit.converged
    np.testing.assert_allclose(fit.pmf, [0.6, 0.1, 0, 0, 0.3], atol=1e-12)
    assert fit.steps < 100


def zipf_counts(cells):
    pmf = 1 / np.arange(1, cells + 1) ** 1.7
    return np.random.default_rng(2).multinomial(30_000, pmf / pmf.sum())


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 6])
def test_a_long_tail_passes_the_certificate_in_exact_arithmetic(k):
    counts = zipf_counts(4000)
    fit = km.fit_monotone(counts, k)
    assert fit.converged
    assert reference.exact_gap(counts, k, fit.knots, fit.knot_weights, 2 * len(fit.pmf)) < 1e-15


@pytest.mark.slow
def test_a_long_monotone_input_keeps_a_knot_in_every_cell():
    pmf = 1 / np.arange(1, 4001)
    fit = km.fit_monotone(pmf, 1)
    assert fit.converged
    assert len(fit.knots) == 4000
    np.testing.assert_allclose(fit.pmf, pmf / pmf.sum(), rtol=1e-12)


@pytest.mark.slow
def test_too_many_knots_are_flagged_with_a_true_gap(monkeypatch):
    monkeypatch.setattr(fit_groups, "SLOT_COUNTS", (64,))
    values = np.arange(4000.0, 0, -1)
    values[0] = 0
    with pytest.warns(KMonoWarning, match="The fit is not proven optimal"):
        fit = km.fit_monotone(values, 1)
    target = values / values.sum()
    excess = np.sum((fit.head(4000) - target) ** 2) - np.sum(
        (isotonic_regression(target, increasing=False).x - target) ** 2
    )
    assert not fit.converged
    assert 0 < excess <= fit.gap


@pytest.mark.slow
def test_plain_projected_gradient_approaches_the_fit_and_says_how_far_it_is():
    exact, errors = km.fit_monotone(COTTONTAILS, 3), []
    for steps in (30, 3000):
        with pytest.warns(KMonoWarning, match="finish=True"):
            rough = km.fit_monotone(COTTONTAILS, 3, finish=False, gradient_steps=steps)
        errors.append(distance(rough.pmf, exact.pmf))
        assert errors[-1] <= np.sqrt(rough.gap)
        assert rough.pmf.sum() == pytest.approx(1)
    assert errors[1] < errors[0] / 10


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([3, -1], {}, r"counts\[1\] is -1"),
        ([3, np.nan], {}, "finite"),
        ([0, 0], {}, "empty data set"),
        ([], {}, "empty"),
        ([3, 1], {"k": 0}, "k must be"),
        ([3, 1], {"normalize": "no"}, "normalize must be True or False"),
        ([3, 1], {"gradient_steps": -1}, "gradient_steps must be"),
        (np.ones(fit_module.MAX_CELLS + 1), {}, "past the limit of 1,048,576"),
        (km.Abundances.from_counts([1, 10**12]), {}, "past the limit of 1,048,576"),
    ],
)
def test_bad_input_is_refused(counts, options, message):
    with pytest.raises(ValueError, match=message):
        km.fit_monotone(counts, **{"k": 2, **options})


@pytest.mark.slow
def test_a_far_outlier_in_a_lumped_cell_is_fitted_by_mass_at_infinity():
    counts = km.tabulate([1, 1, 1, 2, 2, 3, 4096])[1:]
    fit = km.fit_monotone(counts, 4, lumped=True)
    near = reference.spline_basis(4, 40)
    atoms = np.block([[near, np.zeros((40, 1))], [np.zeros(40), 1]])
    weights = nnls(np.vstack([atoms, np.full(41, 1e5)]), np.r_[counts[:40] / 7, 1 / 7, 1e5])[0]
    assert fit.converged
    np.testing.assert_allclose(np.append(fit.pmf[:40], fit.pmf[-1]), atoms @ weights, atol=1e-9)


@pytest.mark.parametrize("lumped", [True, False])
@pytest.mark.filterwarnings("ignore:counts has many small numbers")
@pytest.mark.parametrize("width", [16, pytest.param(4096, marks=pytest.mark.slow)])
def test_far_flung_data_are_proven_optimal_in_few_steps(width, lumped):
    rng = np.random.default_rng(width)
    for _ in range(150 if width == 16 else 15):
        counts = np.zeros(rng.integers(width // 2 + 1, width + 1))
        counts[:6] = rng.integers(0, 10 ** rng.integers(1, 5), 6)
        counts[rng.integers(0, len(counts), 3)] += rng.integers(0, 2)
        counts[-1] = 10 ** rng.integers(0, 6)
        fit = km.fit_monotone(counts, rng.integers(1, 7), lumped=lumped)
        assert fit.converged, counts
        assert fit.steps < 400, counts
