"""A program written against a release keeps working, its stored work opens, and its seeds give the same numbers."""

import json
import pickle
import shutil
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import kmono_jax as km
from tests.release import surface

HERE = Path(__file__).parent
RECORDS = {path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("*/surface.json"))}
REWORDED = {"headline", "summary"}  # sentences for people
# Fields whose released values were wrong, by a word of the call that gave them. Other tests hold the right values.
CORRECTED = {
    "p2boot": {"pvalue_error"},
    "rarefy": {"lower", "upper"},
    "PRESENCE": {"averaged", "reported"},
    "rarefy(PRESENCE": {"classes", "coverage", "further_effort"},
}


def each(section):
    """Run a test for every entry of this section, in every release that has it."""
    entries = [(release, key) for release, record in RECORDS.items() for key in record.get(section, [])]
    return pytest.mark.parametrize(("release", "key"), entries)


def faults(released, now):
    """The ways in which a call that fitted the `released` parameters could fail, or mean something else, `now`."""
    known = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(released):
        if kind == "VAR_KEYWORD":
            if kind not in [kind for _, kind, _ in now]:
                yield f"**{name} is gone"
        elif name not in known:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and known[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and known[name][2] != default:
            yield f"{name} has another default"
    for name, kind, default in now:
        if default is None and not kind.startswith("VAR") and name not in [name for name, _, _ in released]:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    "changed",
    [lambda a, *, c=1: 0, lambda b, a, *, c=1: 0, lambda a, b, *, c=2: 0, lambda a, b, *, c: 0, lambda a, b, d, c=1: 0],
)
def test_the_guard_sees_a_break(changed):
    assert list(faults(surface.parameters(lambda a, b, *, c=1: 0), surface.parameters(changed)))


def test_every_module_of_the_first_release_imports():
    assert all(import_module(name) for name in RECORDS["5a95f2a"]["modules"])


@each("names")
def test_a_name_keeps_its_arguments_and_fields(release, key):
    module, name = key.split(":")
    released, now = RECORDS[release]["names"][key], surface.describe(getattr(import_module(module), name))
    assert not list(faults(released.get("parameters", []), now.get("parameters", [])))
    assert released.get("unpacks_to", []) == now.get("unpacks_to", [])
    assert released.get("values", {}).items() <= now.get("values", {}).items()
    for member, parameters in released.get("members", {}).items():
        assert not list(faults(parameters, now["members"][member])), member


@each("flags")
def test_every_flag_is_still_there(release, key):
    assert set(RECORDS[release]["flags"][key]) <= set(surface.flags()[key])


@pytest.mark.slow
@each("outputs")
def test_output_keeps_its_fields(release, key, monkeypatch):
    monkeypatch.setenv("KMONO_NO_CACHE", "1")
    now = surface.output_fields(key)
    for form, fields in RECORDS[release]["outputs"][key].items():
        assert not set(fields) - set(now[form]), form


def changes(released, now, tolerance, place="", ignored=()):
    """The places where `now` differs by more than rounding. It may have further keys, and further rows at its end."""
    if isinstance(released, list) and isinstance(now, list) and len(now) >= len(released):
        for row, value in enumerate(released):
            yield from changes(value, now[row], tolerance, f"{place}[{row}]", ignored)
    elif isinstance(released, dict) and isinstance(now, dict):
        for name, value in released.items():
            if name not in ignored and value is not None:
                yield from changes(value, now.get(name), tolerance, f"{place}.{name}", ignored)
    elif now != (pytest.approx(released, rel=tolerance, nan_ok=True) if isinstance(released, float) else released):
        yield f"{place} was {released}, and is {now}"


@pytest.mark.parametrize("now", [{"a": [1, 0.5001]}, {"a": [2, 0.5]}, {"a": [1]}, {"a": [1, float("nan")]}, {}, None])
def test_the_guard_sees_a_changed_number(now):
    assert list(changes({"a": [1, 0.5]}, now, 1e-6))


@each("readings")
def test_a_pickled_result_loads_whole(release, key):
    result = pickle.loads((HERE / release / "results.pickle").read_bytes())[key]
    released = {field: json.loads(text) for field, text in RECORDS[release]["readings"][key].items()}
    now = {field: json.loads(text) for field, text in surface.readings(result).items()}
    assert not list(changes(released, now, 1e-12, ignored=REWORDED))
    if "pickled" in RECORDS[release]:
        assert not list(changes(RECORDS[release]["pickled"][key], surface.numbers(result), 1e-9))
    assert repr(result)
    assert not hasattr(result, "to_frame") or len(result.to_frame())


@each("values")
def test_a_deterministic_result_is_unchanged(release, key):
    np.testing.assert_allclose(surface.evaluate(key), RECORDS[release]["values"][key], rtol=1e-6)


@pytest.mark.slow
@each("seeded")
def test_a_seed_gives_the_released_numbers(release, key):
    corrected = {field for word, fields in CORRECTED.items() if word in key for field in fields}
    tolerance = 1e-3 if "float32" in key or "km.kernels" in key else 1e-6
    now = surface.numbers(surface.evaluate(key))
    assert not list(changes(RECORDS[release]["seeded"][key], now, tolerance, ignored=corrected))


@each("studies")
def test_a_saved_study_opens_whole(release, key):
    study = km.load_study(HERE / release / "studies" / f"{key}.json")
    assert not list(changes(RECORDS[release]["studies"][key], surface.numbers(study), 1e-9))
    assert len(study.to_frame())


@pytest.mark.slow
@each("studies")
def test_a_part_done_checkpoint_ends_with_the_released_numbers(release, key, tmp_path):
    sys.modules.pop("released_functions", None)  # an earlier test imported it from another folder
    folder = shutil.copytree(HERE / release / "studies", tmp_path / "studies")
    checkpoint = folder / f"{key}.checkpoint.json"
    part_done = km.load_study(checkpoint).replicates
    with warnings.catch_warnings(action="error", category=km.KMonoWarning):
        study = km.run_study(folder / f"{key}.toml", allow_code=True, checkpoint=checkpoint)
    assert (part_done > 0).all()
    assert (part_done < study.replicates).all()
    for result in study, km.load_study(checkpoint):
        assert not list(changes(RECORDS[release]["studies"][key], surface.numbers(result), 1e-6))
