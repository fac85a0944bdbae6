"""The fit on other devices than one CPU core in float64."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

from kmono_jax.kernels.least_squares import fit_batch, fit_by_gradient, fit_monotone
from kmono_jax.kernels.least_squares.sizes import default_slots, lanes_on, numbers_held
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.device import Device
from kmono_jax.reference import least_squares as reference

CARDS = [Device(True, int(0.75 * gigabytes * 10**9)) for gigabytes in (16, 80)]


def sharded(function, arguments=1):
    rows = PartitionSpec("rows")
    return jax.shard_map(function, mesh=Mesh(jax.devices()[:1], "rows"), in_specs=(rows,) * arguments, out_specs=rows)


@pytest.mark.parametrize("card", CARDS)
@pytest.mark.parametrize("k_max", [1, 6, 16, 30])
def test_a_card_runs_many_short_fits_and_no_more_long_ones_than_it_holds(card, k_max):
    assert lanes_on(card, 16, k_max, default_slots(16)) >= 16_384
    for cells, slots in [(16, 18), (128, 64), (4096, 1024), (2**20, 64)]:
        assert 8 * lanes_on(card, cells, k_max, slots) * numbers_held(cells, k_max, slots) <= card.budget


def test_on_a_card_the_kernel_takes_its_lanes_and_has_one_loop_of_unknown_length():
    kernel = partial(fit_batch, k=4, device=CARDS[0])
    program = str(jax.make_jaxpr(kernel)(jax.ShapeDtypeStruct((2**22, 16), jnp.float32)))
    assert int(re.search(r"f32\[18,18,(\d+)\]", program)[1]) >= 16_384
    assert program.count("while[") == 1
    assert "cond[" not in program
    assert "length=20" in program, "the gradient steps"


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "varies"), [(8, "counts"), (100, "options")])
def test_every_kernel_and_its_gradient_pass_the_checks_of_shard_map(cells, varies):
    def every(given, k):
        counts, k = (given, 2) if varies == "counts" else (jnp.ones(given.shape), k[0])
        options = {"k": k, "k_max": 2, "lumped_at": k > 1, "normalize": k > 1}
        fits = [kernel(counts[0], **options) for kernel in (fit_monotone, partial(fit_by_gradient, steps=3))]
        slope = jax.grad(lambda scale: fit_batch(scale * counts, **options).pmf[0, 0])(given)
        return [fit.pmf for fit in fits], slope

    shapes = jax.eval_shape(sharded(every, 2), jnp.ones((300, cells)), jnp.full(1, 2))
    assert shapes[1].shape == (300, cells)


@pytest.mark.slow
def test_a_small_accelerator_refills_its_lanes_in_float32_inside_shard_map():
    counts = np.random.default_rng(0).multinomial(1000, np.arange(8, 0, -1) / 36, 200).astype(np.float32)
    device = Device(True, 2**20)
    assert lanes_on(device, 8, 3, default_slots(8), 4) < len(counts) / 2
    fit = jax.device_get(jax.jit(sharded(partial(fit_batch, k=3, device=device)))(counts))
    assert fit.pmf.dtype == np.float32
    assert (fit.status == Status.OK).all()
    np.testing.assert_allclose(fit.pmf, [reference.fit_monotone(row, 3, 40)[:8] for row in counts], atol=1e-5)
