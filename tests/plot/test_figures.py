import io

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import kmono_jax as km
from kmono_jax import plot
from kmono_jax.plot.canvas import RED
from kmono_jax.study.degree import DegreeSpecification
from kmono_jax.study.engine.specification import Tally
from kmono_jax.study.power import PowerSpecification
from kmono_jax.study.richness import RichnessSpecification

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = [r"_$\frac{$", "a\nb"]
MODELS = dict.fromkeys(NAMES, (0.5, 0.3, 0.2))


def drawn(figure):
    """Every text of the figure, once it has been rendered."""
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return [text.get_text() for text in figure.findobj(matplotlib.text.Text)]


def labelled(ax, label):
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))[label]


@pytest.fixture
def power():
    specification = PowerSpecification(models=MODELS, sizes=[1000, 100], ks=[1, 2], sequential=False)
    return specification.result([Tally(100, {"rejections": np.array([[i, 50 + i]])}) for i in range(4)])


def test_the_fit_is_extrapolated_only_where_zero_is_unseen():
    (ax,) = plot.fit(km.Abundances.from_frequencies({1: 60, 2: 30, 3: 10}), 2).axes
    np.testing.assert_allclose(labelled(ax, "fit").get_xydata(), [[1, 60], [2, 30], [3, 10]])
    assert labelled(ax, "unseen, extrapolated: 90")[0].get_height() == pytest.approx(2 * 60 - 30)
    assert not any("unseen" in text for text in drawn(plot.fit([60, 30, 10], 2)))


def test_differences_follow_the_formula_and_mark_the_rejected_row():
    counts = np.array([176, 202, 78, 35, 8, 1])
    f, rows = counts / 500, sum(c * np.eye(5, 6, h) for h, c in enumerate([1, -2, 1]))
    sigma = np.sqrt(rows**2 @ f - (rows @ f) ** 2)
    (ax,) = plot.differences(counts, 2).axes
    points = ax.collections[-1]
    np.testing.assert_allclose(points.get_offsets()[:, 1], 500**0.5 * rows @ f / sigma)
    assert [to_hex(color) == RED.lower() for color in points.get_facecolors()] == [True] + [False] * 4
    by_p1 = [segment[0, 1] for segment in labelled(ax, "P1's threshold").get_segments()]
    np.testing.assert_allclose(by_p1, km.monotonicity_test(counts, 2).critical_value / sigma)
    assert "There is no difference to test." in drawn(plot.differences([900], 1))


def test_richness_shows_each_order_and_the_reported_interval():
    result = km.estimate_richness(km.example("taxicabs"))
    (ax,) = plot.richness(result).axes
    assert labelled(ax, "at a fixed k")[0].get_ydata()[:3].tolist() == [425, 486, 515]
    for name, assumed in (("k-monotone, k = 2", result.k_monotone), ("Poisson mixture", result.poisson_mixture)):
        np.testing.assert_allclose(labelled(ax, name)[2][0].get_segments()[0][:, 1], assumed.interval)
    assert labelled(ax, "averaged estimate").get_ydata() == [result.averaged] * 2
    assert labelled(ax, "averaged interval").get_bbox().intervaly == pytest.approx(result.interval)
    assert {NAMES[0], r"a\nb"} <= set(drawn(plot.richness(dict.fromkeys(NAMES, result))))
    assert "samples, by estimate" in drawn(plot.richness(dict.fromkeys(map(str, range(100)), result)))


def test_power_curves_run_in_order_of_size_with_two_standard_errors(power):
    figure = plot.power_curves(power)
    line, _, (bars,) = labelled(figure.axes[1], "p1, k = 2")
    np.testing.assert_allclose(line.get_xydata(), [[100, 0.53], [1000, 0.52]])
    assert np.ptp(bars.get_segments()[0][:, 1]) == pytest.approx(4 * (0.53 * 0.47 / 100) ** 0.5)
    assert NAMES[0] in drawn(figure)


def test_heat_maps_write_each_rate_with_its_error(power):
    assert {"0.500\n±0.050", f"{NAMES[0]}, d = 1,000"} <= set(drawn(plot.power_heat_map(power)))
    degrees = DegreeSpecification(models=MODELS, sizes=100, k_max=1)
    study = degrees.result([Tally(100, {"degrees": np.array([[20, 80]])}), Tally(0, {})])
    assert {"0.800\n±0.040", "-"} <= set(drawn(plot.study(study)))


def test_a_richness_study_that_has_not_started_still_names_its_rules():
    study = RichnessSpecification(models=MODELS, sizes=100, k_max=2).result([Tally(0, {})] * 2)
    assert {"empirical, paper", "empirical, k = 2", "chao1", NAMES[0]} <= set(drawn(plot.study(study)))


def test_a_callers_axes_are_used_and_no_setting_changes(power):
    settings = dict(dict.items(matplotlib.rcParams))
    figure = Figure()
    left, right = figure.subfigures(1, 2)[0].subplots(1, 2)
    assert plot.power_curves(power, model=NAMES[0], ax=left) is figure
    assert (bool(left.lines), bool(right.lines)) == (True, False)
    assert plot.power_heat_map(power)._repr_png_().startswith(b"\x89PNG")
    assert dict(dict.items(matplotlib.rcParams)) == settings


def test_what_cannot_be_drawn_is_refused(power):
    for draw, cause in [
        (lambda: plot.power_curves(power, ax=Figure().subplots()), "pass model="),
        (lambda: plot.degree_heat_map(power), "degree study"),
        (lambda: plot.richness([1, 2]), "estimate_richness"),
        (lambda: plot.fit([[3, 1], [2, 1]], 1), "one data set"),
        (lambda: plot.differences([[3, 1], [2, 1]], 1), "one data set"),
    ]:
        with pytest.raises(ValueError, match=cause):
            draw()
