"""Power against a parameter."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr
from scipy import stats

import kmono_jax as km
from tests.study.own import coin, compilations

SHIFTS = [0, 1, 2.5]


def marked(key, size, shift):
    """The second cell carries the parameter, in tenths, to the test."""
    return jnp.round(jnp.array([1, 10 * shift]))


def z_test(key, counts, k):
    return ndtr(jax.random.normal(key) - counts[1] / 10)


@pytest.fixture(scope="module")
def study():
    models = {"plain": [1, 0], "normal": km.family(marked, shift=SHIFTS), "nulls": km.family(marked, shift=[0.1, 0.5])}
    return km.power_study(models, methods=z_test, ks=1, replicates=20_000, pvalues=True)


def test_the_parameter_is_a_column_and_outlasts_saving(study, tmp_path):
    study.save(tmp_path / "saved.json")
    table = km.load_study(tmp_path / "saved.json").to_frame()
    assert table.equals(study.to_frame())
    assert list(table)[:4] == ["model", "family", "shift", "size"]
    rows = table[table.family == "normal"]
    assert rows.model.tolist() == ["normal:shift=0", "normal:shift=1", "normal:shift=2.5"]
    assert (abs(rows.rejection_rate - stats.norm.cdf(rows["shift"] - 1.645)) < 4 * rows.standard_error).all()
    assert np.isnan(table["shift"][0])


def test_adjusted_power_takes_the_least_favourable_null_and_gives_a_table(study):
    adjusted = study.size_adjusted_power({"normal": ["plain", "nulls"]}, level=[0.05, 0.1])
    table = adjusted.to_frame()
    assert set(table.null) == {"nulls:shift=0.5"}
    exact = stats.norm.cdf(table["shift"] - 0.5 + stats.norm.ppf(table.level))
    assert (abs(table.power - exact) < 4 * table.standard_error).all()
    np.testing.assert_array_equal(table.power, adjusted.power[1:4].ravel())
    assert "nulls:shift=0.5" in table.to_latex()
    assert set(study.size_adjusted_power("nulls").to_frame().family) == {"", "normal"}


def test_power_is_drawn_against_the_parameter(study):
    figure = km.plot.study(study)
    assert [ax.get_title() for ax in figure.axes] == ["plain", "normal", "nulls"]
    line = figure.axes[1].containers[0][0]
    np.testing.assert_array_equal(line.get_xydata(), np.column_stack([SHIFTS, study.rejection_rate[1:4].ravel()]))
    assert figure.axes[1].get_xlabel().startswith("shift")


@pytest.mark.parametrize(
    "build",
    [
        partial(km.overdispersed, [0.5, 0.5]),
        lambda value: partial(marked, shift=value),
        pytest.param(partial(km.contaminated, [0.5, 0.5], [0, 1]), marks=pytest.mark.slow),
        pytest.param(partial(km.contaminated, [0.5, 0.5], [0, 1], fixed=True), marks=pytest.mark.slow),
        pytest.param(lambda value: km.clustered([0.5, 0.5], correlation=value), marks=pytest.mark.slow),
    ],
)
def test_a_sweep_over_a_number_compiles_once(build):
    options = {"methods": coin, "ks": 1, "sizes": 100, "replicates": 10}
    km.power_study({"first": build(0.05)}, **options)
    with compilations() as compiled:
        km.power_study({"second": build(0.07)}, **options)
        km.power_study(km.family(build, value=[0.1, 0.2, 0.3]), **options)
    assert not compiled


@pytest.mark.slow
def test_a_member_of_a_named_family_is_that_model(tmp_path):
    (tmp_path / "study.toml").write_text(
        "version = 1\nsizes = [1000]\nreplicates = 300\n[models]\npoisson = { family = 'poisson', rate = [0.6, 0.7] }"
    )
    named = km.power_study(["poisson:rate=0.6", "poisson:rate=0.7"], replicates=300).to_frame()
    assert km.run_study(tmp_path / "study.toml").to_frame().drop(columns=["family", "rate"]).equals(named)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: km.family("poisson"), "takes one parameter"),
        (lambda: km.family("poisson", rate=[1, 1]), "each once"),
        (lambda: km.family("poisson", rate=[np.nan]), "finite number"),
        (lambda: km.family("poisson", mean=[1]), "poisson takes h, rate"),
        (lambda: km.family(marked, effect=[1]), r"def my_model\(key, size, effect\)"),
        (lambda: km.family(marked, size=[1]), "'size' is a column"),
        (lambda: km.power_study([km.family("poisson", h=[1]), "poisson:h=1"]), "Two models are called 'poisson:h=1'"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
