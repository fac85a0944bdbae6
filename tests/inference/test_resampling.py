import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.kernels.support.device import Device
from kmono_jax.runtime.devices import using

ROWS = np.array([[60 + 7 * row, 30, 10 + row] for row in range(17)])


def itself(counts):
    return counts


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_each_data_set_is_resampled_from_its_own_counts(dtype):
    drawn = km.resample(ROWS, itself, resamples=2000, dtype=dtype)
    assert (drawn.shape, drawn.dtype) == ((len(ROWS), 2000, 3), dtype)
    assert (drawn.sum(axis=2) == ROWS.sum(axis=1)[:, None]).all()
    pooled = [stats.chisquare(some.sum(axis=0, dtype=int), 2000 * row) for some, row in zip(drawn, ROWS, strict=True)]
    assert min(test.pvalue for test in pooled) > 1e-4 / len(ROWS)
    assert abs(np.corrcoef(drawn[0, :, 0], drawn[1, :, 0])[0, 1]) < 4 / 2000**0.5


def test_resamples_depend_neither_on_their_number_nor_on_the_device_nor_on_later_data_sets():
    with using(Device(True, 2**20)):
        few = km.resample(ROWS[:2], itself, resamples=700)
    np.testing.assert_array_equal(few, km.resample(ROWS, itself, resamples=2000)[:2, :700])


def test_float32_refuses_a_total_that_it_cannot_count():
    with pytest.raises(ValueError, match=r"float32 counts exactly up to 16,777,215.*float64"):
        km.resample([2**24, 1], itself, dtype="float32")
    with pytest.raises(ValueError, match="float32 counts exactly"):
        km.sample_counts([0.5, 0.5], 2**24, dtype="float32")
