import io

import numpy as np
import pytest

import kmono_jax as km
from kmono_jax.study.decisions.scores import EDGES
from kmono_jax.study.engine.specification import Tally
from kmono_jax.study.power import PowerSpecification

NAMES = ["_first", r"$\frac{$"]
LAWS = {"null": np.array([EDGES, EDGES**0.5]), "other": np.array([EDGES**0.5, EDGES**0.25])}


@pytest.fixture(scope="module")
def study():
    """Sums with exact laws. The second method rejects whatever the first does."""
    options = {"sizes": 100, "ks": 1, "pvalues": True, "paired": True}
    specification = PowerSpecification(
        models=dict.fromkeys(LAWS, "poisson:h=3"), methods=dict.fromkeys(NAMES, "p1"), **options
    )

    def tally(law):
        counts = np.round(10**6 * law).astype(int)
        rejections = counts[:, EDGES == 0.05]
        joint = np.minimum(rejections[:, None], rejections[None])
        pvalues = np.diff(counts, prepend=0)[:, None]
        return Tally(10**6, {"rejections": rejections, "joint_rejections": joint, "pvalues": pvalues})

    return specification.result([tally(law) for law in LAWS.values()])


def test_the_curves_are_the_laws(study):
    levels, rates = km.plot.level_curves(study, model="null").axes[0].lines[2].get_data()
    np.testing.assert_allclose(rates, levels**0.5, atol=1e-6)
    (ax,) = km.plot.size_power_curves(study, "null").axes
    for levels, power in (line.get_data() for line in ax.lines[1:]):
        np.testing.assert_allclose(power, levels**0.5, rtol=1e-3)
    np.testing.assert_allclose(km.plot.pvalue_histograms(study, bins=10).axes[0].patches[0].get_data().values, 0.1)
    drawn = km.plot.paired_differences(study).axes[0].containers[0].lines[0].get_ydata()
    assert drawn.tolist() == pytest.approx([0.05**0.5 - 0.05], abs=1e-6)


@pytest.mark.parametrize("name", ["level_curves", "paired_differences", "power_curves"])
def test_the_names_of_methods_stay_text(study, name):
    figure = getattr(km.plot, name)(study, model="other")
    figure.savefig(io.BytesIO(), dpi=20)
    shown = " ".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())
    assert all(method in shown for method in NAMES)


def test_a_size_that_the_study_lacks_is_named(study):
    with pytest.raises(ValueError, match=r"size must be one of this study's, \[100\]"):
        km.plot.level_curves(study, size=5)
