import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from kmono_jax import Abundances, KMonoWarning, clustered, estimate_richness, nabla, richness_study
from kmono_jax.study.abundance_models import (
    abundance,
    complete_abundances,
    negative_binomial,
    poisson_lognormal,
    thinned,
)
from kmono_jax.study.files import load_study, run_study

RUNS = 2000
OPTIONS = {"k_max": 4, "replicates": RUNS}
BOTH = OPTIONS | {"estimators": ["empirical", "least_squares"]}
PAPERS_MODELS = [f"abundance:h={h}" for h in (1, 2, 3, 4)]


@pytest.fixture(scope="module")
def study():
    return richness_study(PAPERS_MODELS, sizes=1000, **OPTIONS)


@pytest.fixture(scope="module")
def fitted():
    return richness_study(PAPERS_MODELS, sizes=1000, **BOTH)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "rule", "mean", "error"),
    [
        (1, ("empirical", 1), 999, 2.3),
        (3, ("empirical", 2), 921, 8.9),
        (2, ("empirical", "paper"), 989, 6.9),
        pytest.param(1, ("least_squares", 2), 1111, 11, marks=pytest.mark.slow),
        pytest.param(2, ("least_squares", 3), 1073, 8.3, marks=pytest.mark.slow),
    ],
)
def test_the_papers_table(request, h, rule, mean, error):
    study = request.getfixturevalue("study" if rule[0] == "empirical" else "fitted")
    assert not study.failures.any()
    place = h - 1, 0, study.index(*rule)
    # Its 500 runs have twice the Monte Carlo error of ours.
    spread = 4 * np.sqrt(5)
    assert study.mean[place] == pytest.approx(mean, abs=0.5 + spread * study.mean_standard_error[place])
    tolerance = 0.005 * (error > 10) + spread * study.relative_rmse_standard_error[place]
    assert study.relative_rmse[place] == pytest.approx(error / 100, abs=tolerance)


def test_a_fixed_order_has_its_exact_moments(study):
    p, place = abundance(2), (1, 0, study.index("empirical", 2))
    sd = np.sqrt((p[0] + 4 * p[1] + p[2]) / 1000)
    assert study.relative_rmse[place] == pytest.approx(sd, rel=4 / np.sqrt(2 * RUNS))
    assert study.relative_rmse_standard_error[place] == pytest.approx(sd / np.sqrt(2 * RUNS), rel=0.15)
    assert study.mean_standard_error[place] == pytest.approx(1000 * sd / np.sqrt(RUNS), rel=0.1)
    assert study.relative_width[place] == pytest.approx(2 * 1.96 * sd, rel=0.01)
    assert study.coverage[place] == pytest.approx(0.95, abs=4 * study.coverage_standard_error[place])


def test_the_default_limits_hold_on_the_papers_models(study):
    rule = study.index("empirical", "parsimonious")
    assert study.coverage[..., rule].min() >= 0.92
    assert study.lower_bound_coverage[..., rule].min() >= 0.93


def test_the_averaged_limits_hold_on_poisson_abundances_where_the_k_monotone_ones_fail():
    study = richness_study({"even": stats.poisson.pmf(range(16), 1)}, sizes=1000, **OPTIONS)
    averaged, monotone = study.index("averaged"), study.index("empirical", "parsimonious")
    least = 0.95 - 4 * np.sqrt(0.95 * 0.05 / RUNS)
    assert min(study.coverage[0, 0, averaged], study.lower_bound_coverage[0, 0, averaged]) > least
    assert study.lower_bound_coverage[0, 0, monotone] < 0.1


@pytest.mark.slow
def test_a_replicate_has_the_figures_of_estimate_richness(study):
    one = study.replicate("abundance:h=3", 1000, 17)
    result = estimate_richness(Abundances.from_frequencies(enumerate(one.counts[1:], 1)), k_max=4)
    averaged = [figures[study.index("averaged")] for figures in one[1:]]
    assert averaged == pytest.approx([result.averaged, *result.interval, result.lower_bound])
    assert one.estimate[[study.index(name) for name in result.others]] == pytest.approx(list(result.others.values()))


@pytest.mark.slow
def test_a_stored_study_keeps_its_rows_and_scores_the_later_rules_on_new_replicates(tmp_path):
    stored = Path(__file__).parent.parent / "stored" / "richness-v1"
    saved = shutil.copy(stored.with_suffix(".json"), tmp_path)
    before = load_study(saved)
    with pytest.warns(KMonoWarning):
        resumed = run_study(stored.with_suffix(".toml"), checkpoint=saved, replicates=500)
    assert (resumed.rules[:12], resumed.rules[12].estimator) == (before.rules, "averaged")
    assert load_study(saved).to_frame()["replicates"].tolist() == [500] * 12 + [300] * 4
    assert resumed.lower_bound_coverage[0, 0, 12] > 0.95
    assert not resumed.undefined[0, 0, 12:].any()
    assert "lack the 200 replicates" in resumed.warnings[-1]


def one_or_two_sightings(key, size):
    counts = jnp.bincount(jax.random.randint(key, (size,), 0, 3), length=3)
    return jnp.where(counts[2] % 4 == 0, -counts, counts)  # a quarter of the rows are faulty


@pytest.mark.slow
def test_users_estimators_and_models_are_scored_and_their_failures_counted(tmp_path):
    mine = {"first order": lambda s: s.sum() + s[0], "odd only": lambda s: jnp.where(s[0] % 2 == 1, s.sum(), jnp.nan)}
    models = {"flat": [1 / 3] * 3, "drawn": one_or_two_sightings}
    options = {"sizes": 90, "k_max": 2, "replicates": RUNS, "checkpoint": tmp_path / "kept.json"}
    with pytest.warns(KMonoWarning, match="estimates are missing"):
        study = richness_study(models, estimators={"ours": "empirical", **mine}, **options)
    first, ours = study.index("first order"), study.index("ours", 1)
    assert study.relative_rmse[..., first].tolist() == study.relative_rmse[..., ours].tolist()
    assert study.relative_rmse[0, 0, first] == pytest.approx(np.sqrt(2 / 3 / 90), rel=4 / np.sqrt(2 * RUNS))
    shares = study.failures[:, 0, [study.index("averaged"), first, study.index("odd only")]] / RUNS
    np.testing.assert_allclose(shares, [[0, 0, 1 / 2], [1 / 4, 1 / 4, 5 / 8]], atol=4 * np.sqrt(0.25 / RUNS))
    assert load_study(options["checkpoint"]).to_frame().equals(study.to_frame())
    with pytest.raises(ValueError, match="estimator 'odd only' has changed"):
        richness_study(models, estimators={"ours": "empirical", **mine, "odd only": jnp.sum}, **options)


@pytest.mark.slow
def test_float32_agrees_with_float64_and_its_sums_do_not_depend_on_the_blocks(fitted):
    options = BOTH | {"sizes": 1000, "dtype": "float32"}
    single = richness_study("abundance:h=3", **options)
    np.testing.assert_equal(richness_study("abundance:h=3", block_size=333, **options).tallies, single.tallies)
    assert not single.failures.any()
    assert np.all(abs(single.mean[0] - fitted.mean[2]) <= 4 * np.sqrt(2) * fitted.mean_standard_error[2])
    gap = abs(single.relative_rmse[0] - fitted.relative_rmse[2])
    assert np.all(gap <= 4 * np.sqrt(2) * fitted.relative_rmse_standard_error[2])


@pytest.mark.slow
def test_without_replacement_the_limits_hold_and_close_on_what_was_seen():
    population = {"uneven": negative_binomial(6, 0.5)[:17] / negative_binomial(6, 0.5)[:17].sum()}
    half, whole = (richness_study(population, sizes=1000, **OPTIONS, fraction=share) for share in (0.5, 1))
    averaged, untold = half.index("averaged"), half.index("with_replacement")
    assert half.relative_rmse[0, 0, averaged] < 0.04 < 0.1 < half.relative_rmse[0, 0, untold]
    assert half.coverage[0, 0, averaged] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / RUNS)
    assert (whole.mean[0, 0, averaged], whole.relative_width[0, 0, averaged]) == (1000, 0)

    counts = half.replicate("uneven", 1000, 3)
    f1, f2, individuals = counts.counts[1], counts.counts[2], counts.counts @ np.arange(17)
    chao_lin = counts.counts[1:].sum() + f1**2 / (2 * f2 * individuals / (individuals - 1) + f1)
    assert counts.estimate[half.index("chao_lin")] == pytest.approx(chao_lin)


def test_thinning_is_binomial():
    expected = 0.25 * stats.binom.pmf(range(6), 2, 0.3) + 0.75 * stats.binom.pmf(range(6), 5, 0.3)
    np.testing.assert_allclose(thinned([0.2, 0, 0.2, 0, 0, 0.6], 0.3), expected)


def test_undefined_replicates_are_counted(study):
    rule = study.index("empirical", "paper")
    assert study.undefined[0, 0, rule] == study.degree_counts[0, 0, rule, 0] > 0.02 * RUNS
    assert study.undefined[0, 0, study.index("empirical", 4)] > RUNS / 2
    assert study.median_degree[:2, 0, rule].tolist() == [1, 2]
    assert not study.failures.any()


def test_classical_estimators_tend_to_their_population_values(study):
    p = abundance(2)
    assert study.mean[1, 0, study.index("chao1")] == pytest.approx(1000 * (1 - p[0] + p[1] ** 2 / 2 / p[2]), rel=0.01)
    assert np.isnan(study.coverage[..., study.index("ace")]).all()
    frame = study.to_frame().query("model == 'abundance:h=2' and estimator == 'chao1'")
    assert frame["mean"].tolist() == [study.mean[1, 0, study.index("chao1")]]
    assert "parsimonious" in repr(study)


@pytest.mark.slow
def test_blocks_checkpoints_and_files_change_no_bit(fitted, tmp_path):
    (tmp_path / "study.toml").write_text(
        'version = 1\nkind = "richness"\nmodels = ["abundance:h=2"]\nsizes = [1000]\nk_max = 4\n'
        'estimators = ["empirical", "least_squares"]\nreplicates = 700\n'
    )
    run_study(tmp_path / "study.toml", checkpoint=tmp_path / "kept.json", block_size=333)
    run_study(tmp_path / "study.toml", checkpoint=tmp_path / "kept.json", replicates=RUNS)
    np.testing.assert_equal(load_study(tmp_path / "kept.json").tallies[0].sums, fitted.tallies[1].sums)


@pytest.mark.slow
def test_populations_of_which_nothing_is_seen_are_undefined_not_failed():
    study = richness_study({"rare": [0.9, 0.1]}, sizes=2, **BOTH)
    undefined = np.delete(study.undefined[0, 0], [study.index("ace"), study.index("ace1")])
    assert undefined / RUNS == pytest.approx(0.81, abs=4 * np.sqrt(0.81 * 0.19 / RUNS))
    assert not study.failures.any()


def test_bad_input_is_named(study):
    with pytest.raises(ValueError, match="no class is ever seen"):
        richness_study({"hidden": [1.0, 0.0]})
    with pytest.raises(ValueError, match="Every richness study scores 'chao1'"):
        richness_study("abundance:h=2", estimators="chao1")
    with pytest.raises(ValueError, match=r"estimator 'mine' returns .* def my_estimator\(counts\)"):
        richness_study("abundance:h=2", estimators={"mine": jnp.cumsum})
    with pytest.raises(ValueError, match="float32 counts exactly up to"):
        richness_study("abundance:h=2", sizes=10**8, dtype="float32")
    with pytest.raises(ValueError, match="fraction is the share of the population"):
        richness_study("abundance:h=2", fraction=1.5)
    with pytest.raises(ValueError, match="draws clusters"):
        richness_study(clustered([0.5, 0.5]))
    with pytest.raises(ValueError, match="no rule"):
        study.index("empirical", 5)
    with pytest.raises(ValueError, match="far from 2-monotone"):
        complete_abundances([0.1, 0.9], 2)


@pytest.mark.parametrize("h", [1, 3, 5])
def test_the_papers_model_has_no_spline_at_zero(h):
    assert nabla(abundance(h), h)[:2] == pytest.approx([0, 0], abs=1e-14)


def test_mixed_poisson_models_match_scipy():
    cells = np.arange(20)
    np.testing.assert_allclose(negative_binomial(3, 0.5)[:20], stats.nbinom.pmf(cells, 0.5, 0.5 / 3.5))
    mixed = integrate.quad_vec(lambda z: stats.poisson.pmf(cells, np.exp(0.5 * z - 1)) * stats.norm.pdf(z), -9, 9)[0]
    np.testing.assert_allclose(poisson_lognormal(-1, 0.5)[:12], mixed[:12], atol=1e-11)
