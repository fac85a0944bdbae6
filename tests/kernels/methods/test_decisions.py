import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from kmono_jax import kernels
from kmono_jax.kernels import P1, P2, Hypothesis, Stage, Verdict, decide
from kmono_jax.kernels.support.indexing import Ranks
from tests.kernels.methods.samples import method_of, random_counts

ONE_LARGE_CHUNK = {"chunk_elements": 2**40}


@pytest.mark.parametrize("share", [0.02, 0.5, 1])
def test_ranks_find_the_wanted_places(share):
    wanted = np.random.default_rng(0).random(1001) < share
    found = jax.jit(lambda wanted: Ranks.of(wanted).places(jnp.arange(1001, dtype=jnp.int32)))(wanted)
    np.testing.assert_array_equal(found[: wanted.sum()], np.flatnonzero(wanted))


@pytest.mark.parametrize("plan", [{"chunk_elements": 21}, ONE_LARGE_CHUNK], ids=["small chunks", "one chunk"])
@pytest.mark.parametrize("sequential", [False, True])
def test_each_test_gets_its_first_verdict_whatever_the_plan(plan, sequential):
    # The counts are a script: cell s + 3 (k - 1) is the verdict of stage s at order k.
    def scripted(number, **options):
        return Stage(lambda _, counts, test: counts[number + 3 * (test.k - 1)].astype(jnp.int32), **options)

    method = method_of(scripted(0), scripted(1, shared=True), scripted(2, share=0.1))
    script = np.random.default_rng(0).choice(4, (500, 3, 3), p=[0.3, 0.1, 0.55, 0.05])
    script[..., 2] %= 2
    expected = np.take_along_axis(script, np.argmax(script != Verdict.UNDECIDED, axis=2)[..., None], axis=2)[..., 0]
    if sequential:
        expected[:, 1:][np.cumsum(expected != Verdict.ACCEPT, axis=1)[:, :-1] > 0] = Verdict.UNDECIDED
    expected[450:] = Verdict.UNDECIDED
    run = jax.jit(partial(decide, method=method, active=450, sequential=sequential, **plan))
    keys = jax.random.split(jax.random.key(0, impl="threefry4x32"), 500)
    found = run(keys, script.reshape(500, 9).astype("float32"), Hypothesis.stack([1, 2, 3], 3))
    np.testing.assert_array_equal(found, expected)


def test_no_chunk_holds_more_than_it_may():
    shapes = []

    def record(_, counts, __):
        shapes.append(counts.shape)
        return jnp.full(counts.shape[1:], Verdict.UNDECIDED.value)

    stage = Stage(record, columnwise=True, held=lambda cells, k_max: cells**2 * k_max)
    run = partial(decide, method=method_of(stage, stage), most_held=20_000, **ONE_LARGE_CHUNK)
    jax.eval_shape(run, jax.random.split(jax.random.key(0), 999), np.ones((999, 10)), Hypothesis.stack([1, 2], 5))
    assert shapes == [(10, 20), (10, 40)]  # the first stage takes both orders at once


@pytest.mark.slow
def test_decisions_match_full_tests_and_ignore_the_rest_of_the_batch_and_the_plan(x64):
    counts = random_counts(np.random.default_rng(1), 600)
    counts[5, 2] = np.nan
    keys, hypotheses = jax.random.split(jax.random.key(0), 600), Hypothesis.stack(np.arange(1, 7), 6)
    staged, at_once = (jax.jit(partial(decide, chunk_elements=elements)) for elements in (2**13, 2**40))
    full = jax.jit(lambda m: jax.vmap(lambda key, c: kernels.estimate_degree(key, c, method=m).pvalues)(keys, counts))
    for method in P1(), P2():
        verdicts, pvalues = np.asarray(staged(keys, counts, hypotheses, method, active=600)), np.asarray(full(method))
        clear = abs(pvalues - 0.05) > 4 * 0.0022
        np.testing.assert_array_equal(verdicts[clear] == Verdict.REJECT, pvalues[clear] <= 0.05)
        np.testing.assert_array_equal(verdicts > Verdict.REJECT, np.isnan(pvalues))
        assert (verdicts[5] == Verdict.FAILED).all()
        backwards = np.asarray(staged(keys[::-1], counts[::-1], hypotheses, method, active=450))
        np.testing.assert_array_equal(backwards[:450], verdicts[::-1][:450])
        assert (backwards[450:] == Verdict.UNDECIDED).all()
        np.testing.assert_array_equal(at_once(keys, counts, hypotheses, method), verdicts)


SHARDED = """
import jax, numpy as np
from jax.sharding import Mesh, PartitionSpec as P
from kmono_jax import kernels
from tests.kernels.methods.samples import random_counts

mesh, keys = Mesh(np.array(jax.devices()), "x"), jax.random.split(jax.random.key(0), 8)
counts = random_counts(np.random.default_rng(0), 8, cells=8).astype("float32")
tests = kernels.Hypothesis.stack([1, 2, 3], 3)
methods = [kernels.P2(), kernels.method_named("p1", calibration="plain"), kernels.P1Boot(99), kernels.P2Boot(99)]


def calls(method):
    yield lambda k, c: kernels.decide(k, c, tests, method, sequential=True, chunk_elements=8)
    yield jax.vmap(lambda k, c: kernels.estimate_degree(k, c, 2, method=method))


def limiting(k, c):
    convex = kernels.Hypothesis.of(2, 2)
    return jax.vmap(lambda k, c: kernels.limiting_power(k, c, 99, convex, -2.0, kernels.P1()))(k, c)


for call in [limiting, *(call for method in methods for call in calls(method))]:
    for specs in (P("x"), P()), (P(), P("x")):
        shares = [x if spec == P("x") else x[:4] for x, spec in zip((keys, counts), specs)]
        jax.eval_shape(jax.shard_map(call, mesh=mesh, in_specs=specs, out_specs=P("x")), *shares)

call = next(calls(kernels.P2()))
sharded = jax.jit(jax.shard_map(call, mesh=mesh, in_specs=P("x"), out_specs=P("x")))(keys, counts)
assert len(sharded.devices()) == 2
np.testing.assert_array_equal(sharded, jax.jit(call)(keys, counts))
"""


@pytest.mark.slow
def test_the_tests_run_inside_a_plain_shard_map_whichever_input_varies():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", SHARDED], check=True, env=environment, cwd=Path(__file__).parents[3])
