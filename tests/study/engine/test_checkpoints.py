"""Finished work is not lost, and not blended with other work."""

import errno
import json
import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import kmono_jax as km
from kmono_jax.study.engine import checkpoints, storage
from kmono_jax.study.engine.specification import Specification
from tests.study.own import CHEAP

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def path(tmp_path):
    km.power_study(**CHEAP, replicates=1000, checkpoint=tmp_path / "c.json")
    return tmp_path / "c.json"


def test_a_second_study_on_one_checkpoint_is_refused(path, monkeypatch):
    block, running, go_on = Specification.block, threading.Event(), threading.Event()

    def held_up(*args):
        running.set()
        go_on.wait(100)
        return block(*args)

    monkeypatch.setattr(Specification, "block", held_up)
    first = threading.Thread(target=km.power_study, kwargs=CHEAP | {"replicates": 40_000, "checkpoint": path})
    first.start()
    try:
        assert running.wait(100)
        (link := path.with_name("link.json")).symlink_to(path)
        for name in path, link:
            with pytest.raises(ValueError, match="still running"):
                km.power_study(**CHEAP, replicates=5000, checkpoint=name)
        with pytest.raises(ValueError, match="still running"):
            km.load_study(path).save(path)
    finally:
        go_on.set()
        first.join()
    assert km.load_study(path).replicates.item() == 40_000


@pytest.mark.parametrize(("failures", "kept"), [(3, 9000), (100, 1000)])
def test_a_failed_write_is_a_warning_and_is_tried_again(path, monkeypatch, failures, kept):
    left, fsync = iter(range(failures)), storage.os.fsync

    def full_disk(descriptor):
        if next(left, None) is not None:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(storage.os, "fsync", full_disk)
    monkeypatch.setattr(checkpoints, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    with pytest.warns(km.KMonoWarning) as said:
        found = km.power_study(**CHEAP, replicates=9000, block_size=1000, checkpoint=path)
    assert (found.replicates.item(), km.load_study(path).replicates.item()) == (9000, kept)
    first, *last = (str(warning.message) for warning in said)
    assert re.search("No space left.*will try again", first)
    assert ["lacks the latest work" in message for message in last] == [True] * (kept < 9000)


def test_a_checkpoint_that_cannot_be_written_is_still_resumed(path, monkeypatch):
    def read_only(_):
        raise PermissionError(errno.EROFS, "Read-only file system")

    spans, block, before = [], Specification.block, path.read_bytes()
    monkeypatch.setattr(checkpoints, "locked", read_only)
    monkeypatch.setattr(Specification, "block", lambda *args: spans.append(args[2:]) or block(*args))
    assert km.power_study(**CHEAP, replicates=1000, checkpoint=path).replicates.item() == 1000
    with pytest.warns(km.KMonoWarning, match="is resumed, but cannot be written"):
        km.power_study(**CHEAP, replicates=1500, checkpoint=path)
    assert spans == [(1000, 1500)]
    assert path.read_bytes() == before


def test_work_behind_a_slow_block_reaches_the_checkpoint(tmp_path, monkeypatch):
    path, block, write, written = tmp_path / "c.json", Specification.block, checkpoints.write_study, threading.Event()

    def slow_first(study, setting, start, stop):
        assert setting.size == 200 or written.wait(100)
        return block(study, setting, start, stop)

    def noting(path, result):
        write(path, result)
        if result.replicates.tolist() == [[0, 10]]:
            written.set()

    monkeypatch.setattr(Specification, "block", slow_first)
    monkeypatch.setattr(checkpoints, "write_study", noting)
    monkeypatch.setattr(checkpoints, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr("kmono_jax.kernels.support.device.Device.threads", 2)
    assert (km.power_study(**CHEAP, sizes=[100, 200], replicates=10, checkpoint=path).replicates == 10).all()


@pytest.mark.parametrize("kind", ["power", pytest.param("degree", marks=pytest.mark.slow)])
def test_a_study_of_the_first_stream_is_extended_and_says_so(kind, tmp_path):
    path, study = shutil.copy(STORED / f"{kind}-v1.json", tmp_path), STORED / f"{kind}-v1.toml"
    old = km.load_study(path)
    assert (old.versions["stream"], old.specification.dtype, old.warnings) == ("1", "float64", [])
    with pytest.warns(km.KMonoWarning, match="earlier version of the random stream.*valid") as said:
        extended = km.run_study(study, replicates=500, checkpoint=path)
    assert len(said) == 1
    for setting, before, after in zip(old.specification.settings, old.tallies, extended.tallies, strict=True):
        added = extended.specification.block(setting, 200, 500)
        np.testing.assert_array_equal(after.sums["degrees"], before.sums["degrees"] + added.sums["degrees"])
    loaded = km.load_study(path)
    assert (loaded.warnings, set(loaded.inherited)) == ([str(said[0].message)], {200})
    assert json.loads(Path(path).read_text())["version"] == 2
    for result in old, loaded:
        with pytest.raises(ValueError, match="another version of the random stream"):
            result.replicate(result.models[0], 1000, 199)


def test_float32_does_not_continue_a_file_of_version_1(tmp_path):
    path = shutil.copy(STORED / "power-v1.json", tmp_path)
    with pytest.raises(ValueError, match=r"differ in dtype \('float64' there, 'float32' here\)"):
        km.run_study(STORED / "power-v1.toml", dtype="float32", checkpoint=path)
