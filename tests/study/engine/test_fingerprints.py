"""A checkpoint knows what the user's functions compute, and a saved study needs none of them."""

import pickle
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.runtime.functions.fingerprints import Source
from kmono_jax.study.power import PowerSpecification
from tests.study.own import CHEAP

SOURCE = """
import functools, jax, jax.numpy as jnp, numpy as np
SCALE = 2.0
TABLE = np.arange(5000.0)

class Settings:
    def __init__(self):
        self.floor = 0.01

SETTINGS = Settings()

@jax.jit
def helper(x):
    return jnp.asarray(TABLE)[x.astype(int)] * SCALE

def outside(x):
    return x / 7

def make(shift):
    def test(key, counts, k, power=1):
        total = jax.lax.fori_loop(0, 3, lambda i, x: x + helper(counts[0]), 0.0)
        total += jax.pure_callback(outside, total, total, vmap_method="sequential") if CALLBACK else 0
        return jnp.maximum(jax.nn.relu(1 / (total + shift)) ** power, SETTINGS.floor)
    return test

CALLBACK = False
test = make(0.5)
"""


def fingerprint(source):
    namespace = {"__name__": "notebook"}
    exec(source, namespace)
    return PowerSpecification(**CHEAP | {"methods": namespace["test"]}, sizes=100).methods["test"]


def after_an_upgrade(function):
    return replace(function, traced_by="another JAX", program="another program")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2.0", "SCALE = 2.0000001"),
        ("np.arange(5000.0)", "np.where(np.arange(5000) == 2500, 0, np.arange(5000.0))"),
        ("* SCALE", "/ SCALE"),
        ("make(0.5)", "make(0.6)"),
        ("power=1", "power=2"),
        ("fori_loop(0, 3", "fori_loop(0, 4"),
        ("counts[0]", "counts[1]"),
        ("floor = 0.01", "floor = 0.02"),
    ],
)
def test_every_change_in_what_is_computed_shows(old, new):
    first, changed = fingerprint(SOURCE), fingerprint(SOURCE.replace(old, new))
    assert not changed.computes_as(first)
    assert not changed.computes_as(after_an_upgrade(first))


def test_the_same_function_is_known_again():
    first = fingerprint(SOURCE)
    assert fingerprint(SOURCE).computes_as(after_an_upgrade(first))
    assert fingerprint(SOURCE.replace("helper", "aide").replace("total", "all_of_it")).computes_as(first)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: km.overdispersed([0.5, 0.5], x),
        lambda x: km.contaminated([1], [x, 1 - x], 0.1),
        lambda x: partial(km.kernels.monotonicity_test, method=km.kernels.Combined(share=x)),
        lambda x: stats.norm(x).cdf,
    ],
)
def test_the_source_has_the_values_inside_a_librarys_function(make):
    assert Source(make(0.1)).digest == Source(make(0.1)).digest != Source(make(0.2)).digest


def test_a_change_behind_a_callback_shows():
    source = SOURCE.replace("CALLBACK = False", "CALLBACK = True")
    assert fingerprint(source).computes_as(fingerprint(source))
    assert not fingerprint(source.replace("x / 7", "x / 8")).computes_as(fingerprint(source))


def test_a_changed_value_is_refused_by_name_and_never_runs_the_old_program(tmp_path):
    path, scale = tmp_path / "c.json", [1.0]

    def mine(key, counts, k):
        return jax.random.uniform(key) * scale[0]

    options = CHEAP | {"methods": mine, "replicates": 2000}
    first = km.power_study(**options, checkpoint=path)
    kept, scale[0] = path.read_bytes(), 0.1
    with pytest.raises(ValueError, match=r"another study: the method 'mine' has changed.*left as it is"):
        km.power_study(**options | {"replicates": 4000}, checkpoint=path)
    assert path.read_bytes() == kept
    with pytest.raises(ValueError, match="method 'mine' has changed"):
        first.replicate("die", 1000, 0)
    assert first.rejection_rate.item() < 0.1 < 0.4 < km.power_study(**options).rejection_rate.item()


def test_a_changed_model_or_option_is_named_as_such(tmp_path):
    def model(key, size, low):
        return jnp.array([low, size])

    options = CHEAP | {"replicates": 10, "checkpoint": tmp_path / "c.json", "models": {"m": partial(model, low=1)}}
    km.power_study(**options)
    with pytest.raises(ValueError, match="model 'm' has changed"):
        km.power_study(**options | {"models": {"m": partial(model, low=2)}})
    with pytest.raises(ValueError, match="differ in sizes"):
        km.power_study(**options, sizes=77)


def test_a_saved_or_pickled_study_holds_no_code(tmp_path):
    study = km.power_study(**CHEAP, replicates=500, checkpoint=tmp_path / "c.json")
    assert b"tests.study.own" not in pickle.dumps(study) + (tmp_path / "c.json").read_bytes()
    for opened in km.load_study(tmp_path / "c.json"), pickle.loads(pickle.dumps(study)):
        assert opened.to_frame().equals(study.to_frame())
        with pytest.raises(ValueError, match="holds no code, and so lacks the model 'die'"):
            opened.replicate("die", 1000, 0)
    again = km.power_study(**CHEAP, replicates=500, checkpoint=tmp_path / "c.json")
    np.testing.assert_equal(again.replicate("die", 1000, 7), study.replicate("die", 1000, 7))
