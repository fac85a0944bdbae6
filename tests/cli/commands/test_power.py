import errno
import json
import os
import re
import sys
from pathlib import Path

import pytest

import kmono_jax as km
from kmono_jax.study.files import read_specification
from kmono_jax.study.power import PowerSpecification

OWN = Path(__file__).parents[2] / "study" / "own.py"
STUDY = """
version = 1
sizes = [500]
replicates = 300
[models]
"=mine" = [0.44, 0.36, 0.2]
other = "pmf:0.34,0.35,0.31"
"""


@pytest.fixture
def study(kmono):
    Path("study.toml").write_text(STUDY)
    return "study.toml"


def test_options_describe_the_librarys_study(kmono):
    rows = kmono.json("power --pmf 0.34,0.35,0.31 --size 500,1e3 -k 1..2 --method p1,p2 --replicates 200 --seed 5")
    options = {"sizes": [500, 1000], "ks": [1, 2], "methods": ["p1", "p2"], "replicates": 200, "seed": 5}
    assert rows == km.power_study("pmf:0.34,0.35,0.31", **options).to_frame().to_dict("records")
    assert not list(Path().iterdir())


def test_more_replicates_extend_the_checkpoint(kmono, study, monkeypatch):
    assert "300 data sets" in kmono(f"power {study}").stdout
    fresh = kmono.json(f"power {study} --replicates 500 --no-checkpoint")
    spans, block = [], PowerSpecification.block
    monkeypatch.setattr(PowerSpecification, "block", lambda *args: spans.append(args[2:]) or block(*args))
    assert kmono.json(f"power {study} --replicates 500 --output out.json") == fresh
    assert spans == [(300, 500)] * 2
    assert kmono.json("power study.checkpoint.json --plot figure.svg --heat-map") == fresh
    assert json.loads(Path("out.json").read_text())["options"]["models"]["=mine"] == [0.44, 0.36, 0.2]


def test_ctrl_c_keeps_the_finished_work(kmono, study, monkeypatch):
    whole, block = kmono.json(f"power {study} --no-checkpoint"), PowerSpecification.block

    def interrupted(specification, setting, start, stop):
        if setting.model == "other":
            raise KeyboardInterrupt
        return block(specification, setting, start, stop)

    with monkeypatch.context() as patch:
        patch.setattr(PowerSpecification, "block", interrupted)
        assert "study.checkpoint.json holds the 300 finished" in kmono(f"power {study}", code=130).stderr
        shown = kmono.json(f"power {study} --no-checkpoint", code=130)
    assert shown[:2] == whole[:2]
    assert shown[2]["rejection_rate"] is None
    assert kmono.json(f"power {study}") == whole


def test_a_precision_replaces_the_replicates(kmono, study):
    rows = kmono.json(f"power {study} --precision 0.012")
    assert min(row["replicates"] for row in rows) >= 1000
    assert max(row["standard_error"] for row in rows) <= 0.012


@pytest.mark.slow
def test_a_degree_study_has_a_column_for_each_degree(kmono):
    Path("degree.toml").write_text('version = 1\nkind = "degree"\nk_max = 2\nmodels = ["pmf:0.2,0.8"]\nsizes = [500]')
    header, row = kmono("power degree.toml --replicates 100").stdout.splitlines()[2:4]
    assert (header.split()[-3:], row.split()[-3:]) == (["0", "1", "2"], ["1.0000", "0.0000", "0.0000"])


def test_the_checkpoint_of_another_study_is_left_alone(kmono, study):
    kmono(f"power {study}")
    kept = Path("study.checkpoint.json").read_bytes()
    Path(study).write_text(STUDY.replace("[500]", "[600]"))
    assert "differ in sizes" in kmono.refusal(f"power {study}")
    assert Path("study.checkpoint.json").read_bytes() == kept


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "Name a STUDY.toml"),
        ("missing.toml", "cannot be read"),
        ("study.toml --seed 3", "set seed in it"),
        ("study.toml poisson:h=3", "name it alone"),
        ("study.toml --output study.checkpoint.json", "will not overwrite"),
        ("study.toml --checkpoint c.json --no-checkpoint", "not both"),
        ("study.toml --replicates 1.5", "'1.5'"),
        ("study.toml --block-size 0", "block_size"),
        ("study.toml --dtype half", "dtype must be"),
        ("poisson:h=3 --dtype float32 --size 1e8", "float32 counts exactly"),
        ("poisson:h=3 --levels 1%", "--levels takes numbers"),
        ("poison:h=3", "no model 'poison'"),
        ("poisson:h=3 --size 1,000", "write 1,000 as 1000"),
        ("poisson:h=3 -k 3..1", "'3..1'"),
    ],
)
def test_bad_input_is_refused_in_one_message(kmono, study, line, cause):
    assert cause in kmono.refusal(f"power {line}")
    assert [path.name for path in Path().iterdir()] == [study]


def test_code_is_imported_only_when_it_is_allowed(kmono):
    Path("noisy_module.py").write_text(f"open('imported', 'w').close()\n{OWN.read_text()}")
    Path("own.toml").write_text(
        'version = 1\nsizes = [1000]\nks = [1]\nreplicates = 50\npaired = true\nmodels = ["noisy_module:die"]\n'
        '[methods]\n"=a" = "noisy_module:coin"\nb = "noisy_module:coin"'
    )
    for line in "own.toml", "noisy_module:die", "poisson:3 --method noisy_module:coin":
        assert re.search("noisy_module.* names Python code.*give --allow-code", kmono.refusal(f"power {line}"))
    assert not Path("imported").exists()
    Path("json.py").touch()
    assert "would hide" in kmono.refusal("power json:loads --allow-code")
    assert "cannot be imported (AttributeError" in kmono.refusal("power noisy_module:dice --allow-code")
    report = kmono("power own.toml --allow-code --output out.csv").stdout
    assert report.splitlines()[-1].split()[:7] == ["noisy_module:die", "1000", "b", "=a", "1", "0.0000", "0.0000"]
    Path("noisy_module.py").unlink()
    del sys.modules["noisy_module"]
    assert kmono("power own.checkpoint.json").stdout == report


def test_a_file_names_the_packages_own_samplers_and_options_without_code(tmp_path):
    (tmp_path / "study.toml").write_text(
        'version = 1\nsizes = [100]\n[methods]\nhalf = { method = "combined", share = 0.5 }\n'
        '[models]\nclumped = { sampler = "overdispersed", pmf = "poisson:h=3", correlation = 0.01 }'
    )
    options = {"methods": {"half": km.kernels.Combined(share=0.5)}, "sizes": 100}
    same = PowerSpecification(models={"clumped": km.overdispersed("poisson:h=3", 0.01)}, **options)
    assert read_specification(tmp_path / "study.toml") == same


def test_levels_and_the_block_size(kmono, monkeypatch):
    spans, block = [], PowerSpecification.block
    monkeypatch.setattr(PowerSpecification, "block", lambda *args: spans.append(args[2:]) or block(*args))
    rows = kmono.json("power --pmf 0.34,0.35,0.31 --replicates 300 --block-size 200 --levels 0.1,0.01")
    assert [row["alpha"] for row in rows] == [0.01, 0.05, 0.1] * 2
    assert sorted(spans) == [(0, 200), (200, 300)]


def test_the_advice_on_precision_works(kmono, study):
    Path(study).write_text(STUDY.replace("replicates = 300", "replicates = 300\nprecision = 0.01"))
    advice = re.search(r"--replicates \S+ --precision [\d.]+", kmono(f"power {study}").stderr)[0]
    followed = kmono(f"power {study} {advice} --json")
    rows = json.loads(followed.stdout)
    assert "Warning" not in followed.stderr
    assert max(row["standard_error"] for row in rows) <= 0.01
    assert min(row["replicates"] for row in rows) < max(row["replicates"] for row in rows)
    assert "also give --precision 0.01" in kmono(f"power {study} --replicates 3000").stderr


def test_a_finished_checkpoint_serves_in_a_read_only_folder(kmono, study, monkeypatch):
    report = kmono(f"power {study}").stdout
    monkeypatch.setattr("os.access", lambda *_: False)
    monkeypatch.setattr(PowerSpecification, "block", pytest.fail)
    monkeypatch.setattr("filelock.FileLock", pytest.fail)
    again = kmono(f"power {study}")
    assert (again.stdout, again.stderr) == (report, "Resumed from study.checkpoint.json\n")


def test_a_full_disk_does_not_lose_the_report(kmono, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    result = kmono("power --pmf 0.34,0.35,0.31 --size 500 --replicates 200 -o rates.csv", code=2)
    assert "200 data sets" in result.stdout
    assert "rates.csv cannot be written (No space left on device)" in result.stderr


@pytest.mark.slow
def test_a_shape_truncation_and_a_family_are_the_librarys(kmono):
    options = {"sizes": 500, "replicates": 200}
    rows = kmono.json("power --pmf 0.34,0.35,0.31 --size 500 --replicates 200 --shape increasing")
    assert rows == km.power_study("pmf:0.34,0.35,0.31", **options, shape="increasing").to_frame().to_dict("records")
    rows = kmono.json("power uniform --vary cells=3,4 --size 500 --replicates 200 --truncated")
    study = km.power_study(km.family("uniform", cells=[3, 4]), **options, truncated=True)
    assert rows == study.to_frame().to_dict("records")
    assert "--vary takes a parameter" in kmono.refusal("power poisson --vary 0.5,0.6")


def test_a_study_file_of_estimators(kmono):
    Path("risks.toml").write_text(
        'version = 1\nkind = "estimator"\nmodels = ["uniform:2"]\nsizes = [100]\nestimators = ["frequencies"]'
    )
    assert "Estimator study: 10,000 data sets" in kmono("power risks.toml -o risks.csv").stdout
    (row,) = kmono.json("power risks.checkpoint.json")
    assert row["risk"] == pytest.approx(0.005, abs=4 * row["standard_error"])


@pytest.mark.slow
def test_the_worst_level_is_the_librarys(kmono):
    line = "worst-level p2 -k 1,2 --size 60 --cells 3 --replicates 1000"
    rows = kmono.json(f"{line} -o levels.csv")
    assert rows[1] == km.worst_level("p2", 2, size=60, cells=3, replicates=1000).to_dict()
    assert rows[1]["where"] in kmono(line).stdout
    assert "names Python code" in kmono.refusal("worst-level mine:test -k 1 --size 60 --cells 3")
