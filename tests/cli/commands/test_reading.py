"""The reading options and the questions, as the commands give them."""

import shutil
from pathlib import Path

import pytest

import kmono_jax as km

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
CLAIMS = [87, 108, 68, 29, 5, 3]


@pytest.mark.parametrize("option", ["--column claims", "--layout observations", ""])
def test_observations_beside_an_id_keep_their_zeros(kmono, option):
    shutil.copy(INPUTS / "claims.csv", ".")
    (test,) = kmono.json(f"test claims.csv {option} -k 1")
    assert (test["start"], test["size"], test["statistic"]) == (0, 300, km.monotonicity_test(CLAIMS, 1).statistic)
    (fit,) = kmono.json(f"fit claims.csv {option} -k 1")
    assert (fit["counts"], fit["unseen"]) == (CLAIMS, None)


def test_each_group_gets_its_own_test_and_fit(kmono):
    rows = [f"{zone},{year},{x}" for zone, xs in (("a", "0001120"), ("b", "1122")) for x in xs for year in (1, 2)]
    Path("data.csv").write_text("\n".join(["zone,wave,claims", *rows]))
    options = "data.csv --column claims --by zone --where wave=2 -k 1"
    assert [(one["sample"], one["size"]) for one in kmono.json(f"test {options}")] == [("a", 7), ("b", 4)]
    assert [one["counts"] for one in kmono.json(f"fit {options}")] == [[4, 2, 1], [0, 2, 2]]
    assert "COLUMN=VALUE" in kmono.refusal("test data.csv --where wave")


@pytest.mark.parametrize(
    "name", ["survey_records.csv", "counts.mtx", "spader_freq_count.txt", "witnesses_extra_separator.csv"]
)
def test_every_suggested_command_works(kmono, name):
    shutil.copy(INPUTS / name, f"my {name}")
    question = kmono(f"test 'my {name}' -k 1 --window 5 --json", code=2)
    commands = [line.removeprefix("  kmono ") for line in question.stderr.splitlines() if line.startswith("  kmono ")]
    assert (question.stdout, len(commands) > 0) == ("", True)
    for command in commands:
        assert '"k": 1' in kmono(command).stdout
