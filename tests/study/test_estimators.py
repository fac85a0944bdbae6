"""Risks against exact values, and against single fits."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from tests.study.own import SHARES, poisson_counts

ALL_LOSSES = ["l2", "hellinger", "squared_hellinger", "total_variation"]


def shrunk(counts):
    """A fifth of its mass lies past the data, of which it lists a half."""
    return jnp.append(0.8 * counts / counts.sum(), 0.1)


def largest_error(estimate, truth):
    return jnp.max(abs(estimate - truth))


def literal_losses(estimate, truth):
    errors = estimate - np.pad(truth, (0, len(estimate) - len(truth)))
    squared_hellinger = max(1 - np.sqrt(estimate[: len(truth)] * truth).sum(), 0)
    return [errors @ errors, np.sqrt(squared_hellinger), squared_hellinger, abs(errors).sum() / 2, abs(errors).max()]


OPTIONS = {"sizes": 20, "estimators": ["frequencies", shrunk], "losses": [*ALL_LOSSES, largest_error]}


@pytest.fixture(scope="module")
def study():
    return km.estimator_study({"two": SHARES}, **OPTIONS)


@pytest.fixture(scope="module")
def exact():
    """The chance of each data set, and its losses [data set, estimator, loss]."""
    shares = np.column_stack([np.arange(21), np.arange(20, -1, -1)]) / 20
    losses = [[literal_losses(x, SHARES), literal_losses(np.append(0.8 * x, [0.1, 0.1]), SHARES)] for x in shares]
    return stats.binom.pmf(range(21), 20, SHARES[0]), np.array(losses)


def moments(chances, values):
    mean = np.tensordot(chances, values, 1)
    return mean, np.sqrt(np.tensordot(chances, (values - mean) ** 2, 1) / 10_000)


def test_risks_and_their_errors_are_the_exact_ones_with_the_mass_past_the_data(study, exact):
    risk, error = moments(*exact)
    assert study.risk.shape == (1, 1, 2, 5)
    assert (abs(study.risk[0, 0] - risk) < 4 * error).all()
    np.testing.assert_allclose(study.standard_error[0, 0], error, rtol=0.1)


def test_a_paired_difference_has_its_exact_error(study, exact):
    chances, losses = exact
    gain, error = moments(chances, losses[:, 0] - losses[:, 1])
    found = study.difference("frequencies", "shrunk")
    assert (abs(found.difference[0, 0] - gain) < 4 * error).all()
    np.testing.assert_allclose(found.standard_error[0, 0], error, rtol=0.1)
    assert study.differences().difference.tolist() == (-found.difference[0, 0]).tolist()


def test_blocks_and_checkpoints_change_no_bit(study, tmp_path):
    km.estimator_study({"two": SHARES}, **OPTIONS, replicates=1234, block_size=500, checkpoint=tmp_path / "c.json")
    km.estimator_study({"two": SHARES}, **OPTIONS, checkpoint=tmp_path / "c.json")
    assert km.load_study(tmp_path / "c.json").to_frame().equals(study.to_frame())
    losses = {name: name for name in ALL_LOSSES} | {"largest_error": jnp.dot}
    with pytest.raises(ValueError, match="the loss 'largest_error' has changed"):
        km.estimator_study({"two": SHARES}, **OPTIONS | {"losses": losses}, checkpoint=tmp_path / "c.json")


@pytest.mark.slow
def test_the_sums_are_those_of_the_replicates_at_any_scale():
    found = km.estimator_study({"two": SHARES}, **OPTIONS | {"sizes": [20, 10**12]}, replicates=8)
    for place, size in enumerate(found.sizes):
        losses = np.array([found.replicate("two", size, number).losses for number in range(8)])
        np.testing.assert_allclose(found.risk[0, place], losses.mean(axis=0), rtol=1e-9)
        np.testing.assert_allclose(found.standard_error[0, place, 0], stats.sem(losses[:, 0], ddof=0), rtol=1e-6)


def test_precision_is_relative_to_the_risk():
    found = km.estimator_study({"two": SHARES}, **OPTIONS, precision=0.01)
    assert 0.008 < (found.standard_error / found.risk).max() <= 0.01
    with pytest.warns(km.KMonoWarning, match=r"stopped short.*--replicates [23]\d{4} "):
        km.estimator_study({"two": SHARES}, **OPTIONS, precision=0.01, replicates=2000)


def test_an_estimate_that_is_no_number_is_a_counted_failure():
    def odd_only(counts):
        return jnp.where(counts[0] % 2 == 1, counts / counts.sum(), jnp.nan)

    with pytest.warns(km.KMonoWarning, match="losses are missing"):
        found = km.estimator_study(poisson_counts, truth=SHARES, estimators=["frequencies", odd_only], sizes=100)
    assert found.failures[0, 0, 0, 0] == 0
    assert stats.binomtest(found.failures[0, 0, 1, 0], 10_000, 0.5).pvalue > 1e-3
    assert found.difference("odd_only", "frequencies").difference.item() == 0


@pytest.mark.slow
def test_clusters_raise_the_risk_by_their_design_effect():
    households = km.clustered(SHARES, cluster_size=5, correlation=0.25, size_spread=0)
    found = km.estimator_study(households, sizes=100, estimators="frequencies")
    assert found.risk.item() == pytest.approx(2 * (2 * 0.45 * 0.55 / 100), abs=4 * found.standard_error.item())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "loss", "truncated"),
    [
        (2, "squares", False),
        (2, "likelihood", False),
        pytest.param(2, "squares", True, marks=pytest.mark.release),
        pytest.param(km.shapes.Increasing(), "likelihood", False, marks=pytest.mark.release),
        pytest.param(km.shapes.CompletelyMonotone(), "squares", False, marks=pytest.mark.release),
    ],
    ids=str,
)
def test_a_replicate_has_the_losses_of_a_single_fit(shape, loss, truncated):
    truth = np.array([0.2, 0.2, 0.2, 0.4])  # far from convex, so that such a fit goes on past the data
    options = {"shape": shape, "estimators": loss, "losses": ALL_LOSSES, "truncated": truncated}
    found = km.estimator_study({"m": truth}, sizes=50, **options, replicates=3)
    for number in range(3):
        one = found.replicate("m", 50, number)
        fit = km.fit_shape(one.counts, shape, loss=loss, truncated=truncated)
        pmf = fit.pmf if truncated or shape == km.shapes.Increasing() else fit.head(256)
        assert shape != 2 or truncated or pmf[4:].sum() > 0.01
        np.testing.assert_allclose(one.losses[0], literal_losses(pmf, truth)[:4], rtol=1e-4)


def test_the_figure_has_a_panel_for_each_loss(study):
    figure = km.plot.study(study)
    assert [ax.get_ylabel() for ax in figure.axes] == [f"risk: mean {loss}" for loss in study.losses]
    assert [line[0].get_ydata()[0] for line in figure.axes[1].containers] == study.risk[0, 0, :, 1].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": "squares"}, "fits a shape; give one"),
        ({"estimators": "mode"}, "estimator must be one of 'frequencies'"),
        ({"losses": "l3"}, "loss must be one of 'l2'"),
        ({"estimators": jnp.sum}, r"returns float64 of shape \(\).*def my_estimator\(counts\)"),
        ({"losses": {"mine": jnp.subtract}}, r"loss 'mine' returns.*def my_loss\(estimate, truth\)"),
        ({"models": poisson_counts}, "its pmf is unknown; pass truth="),
        ({"truth": {"other": SHARES}}, "each model in truth must be one of 'two'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        km.estimator_study(**{"models": {"two": SHARES}, "estimators": "frequencies"} | options)
