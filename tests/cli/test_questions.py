"""What a command says it counted, and the questions that it asks."""

import io
import shlex
from pathlib import Path

import pytest

from kmono_jax.cli import questions
from kmono_jax.cli.reports.reading import what_was_counted
from kmono_jax.data import read_abundances

FIELD = Path(__file__).parents[1] / "data" / "field_inputs"
EFFORT = shlex.quote(str(FIELD / "effort_row.csv"))


def test_the_commonest_classes_the_singletons_and_what_was_left_out_are_named():
    text = "Art,Anzahl,Notiz\nNächte,120,\nReh,9,x\nFuchs,1,\nDachs,4,\n,3,\nLuchs,1,\nKatze,7,"
    assert what_was_counted(read_abundances(io.StringIO(text), class_column="Art", drop="katze")) == [
        "Most abundant: Nächte (120), Reh (9), Dachs (4).",
        "Seen once, for example: Fuchs, Luchs.",
        "Left out: 1 row called 'katze'; column 'Notiz'; 1 row whose name in column 'Art' is blank or NA.",
    ]


def test_counts_without_names_have_nothing_to_show():
    assert what_was_counted(read_abundances(io.StringIO("5\n1\n1"))) == []


def observed(records):
    return [record["size"] for record in records]


def test_an_offered_command_runs(kmono):
    offered = kmono(f"fit {EFFORT} -k 2", code=2).stderr.splitlines()
    first = next(line for line in offered if line.startswith("  kmono "))
    assert first.endswith("--drop 'Trap nights'")
    assert observed(kmono.json(first.removeprefix("  kmono "))) == [24, 24]


@pytest.mark.parametrize(("typed", "classes", "flag"), [("1\n", 24, "--drop"), ("7\n\n2\n", 25, "--class-column")])
def test_in_a_terminal_the_user_picks_by_number_and_the_command_goes_on(kmono, monkeypatch, typed, classes, flag):
    monkeypatch.setattr(questions, "can_pick", lambda _: True)
    result = kmono(f"fit {EFFORT} -k 2 --json", stdin=typed)
    lines = result.stderr.splitlines()
    command = lines[next(i for i, line in enumerate(lines) if line.endswith("To repeat this choice:")) + 1]
    assert flag in command
    assert kmono(command.removeprefix("  kmono ")).stdout == result.stdout
    assert f'"size": {classes}' in result.stdout


@pytest.mark.parametrize("typed", ["q\n", ""])
def test_no_pick_ends_the_command(kmono, monkeypatch, typed):
    monkeypatch.setattr(questions, "can_pick", lambda _: True)
    assert not kmono(f"fit {EFFORT} -k 2", stdin=typed, code=2).stdout
