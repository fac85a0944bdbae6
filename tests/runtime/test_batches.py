import threading

import jax
import numpy as np
import pytest

from kmono_jax.kernels.support.device import Device
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import MemoryRetries, current, using

CARD = Device(True, 2**34)


def run_out_above(most, size):
    if size > most:
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8.00GiB.")


@pytest.mark.parametrize("held", [1, 1000, 10**6, 10**8])
def test_a_batch_takes_over_half_of_the_budget_and_no_more_than_all(held):
    size = CARD.batch(held)
    assert size * held * 8 <= CARD.budget
    assert size == 2**22 or 2 * size * held * 8 > CARD.budget


def test_chunks_are_halved_until_they_fit_and_for_that_call_only():
    def kernel(rows):
        run_out_above(20, len(rows))
        assert current().halvings == 2
        return 2 * rows

    with using(CARD):
        np.testing.assert_array_equal(in_chunks(kernel, np.arange(100), most=64, least=64), 2 * np.arange(100))
        assert current() == CARD, "the next call starts afresh"


def test_work_that_never_fits_is_named_and_other_errors_pass():
    def broken(_):
        raise jax.errors.JaxRuntimeError("INTERNAL: something else")

    with using(CARD), pytest.raises(MemoryError, match="window"):
        MemoryRetries().run(lambda _: run_out_above(0, 1))
    with using(CARD), pytest.raises(jax.errors.JaxRuntimeError, match="something else"):
        MemoryRetries().run(broken)


def test_ctrl_c_does_not_wait_for_the_chunks_under_way():
    release, finished = threading.Event(), []

    def kernel(rows):
        if rows[0] == 0:
            assert started.wait(60)
            raise KeyboardInterrupt
        started.set()
        finished.append(release.wait(60))
        return rows

    started = threading.Event()
    with using(CARD), pytest.raises(KeyboardInterrupt):
        in_chunks(kernel, np.arange(100), most=1)
    assert not finished
    release.set()
