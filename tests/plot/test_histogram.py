import numpy as np
import pytest
from matplotlib.colors import to_hex

import kmono_jax as km
from kmono_jax.plot.canvas import RED

VALUES = np.repeat([10.5, 11.5, 12.5, 13.5, 14.5], [500, 300, 200, 400, 100]) + np.linspace(-0.4, 0.4, 1500)


def marked(ax):
    return [bar.get_x() for bar in ax.patches if to_hex(bar.get_facecolor()) == RED.lower()]


def test_the_bars_stand_on_the_values_and_the_worst_row_is_marked():
    ax = km.plot.histogram(km.histogram(VALUES, 5, (10, 15)), 1).axes[0]
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(np.array([5, 3, 2, 4, 1]) / 15)
    assert marked(ax) == [12, 13]
    assert [text.get_text() for text in ax.texts] == [f"{-200 / np.sqrt(600 - 200**2 / 1500):.1f}"]


def test_nothing_is_marked_unless_the_shape_is_rejected():
    ax = km.plot.histogram([100, 300, 290, 500], km.shapes.Increasing()).axes[0]
    assert "not rejected" in ax.get_title()
    assert not marked(ax)
