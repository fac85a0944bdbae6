import csv
import json
from pathlib import Path

import pytest

import kmono_jax as km

NAMES = ["=1+1", "[bold]é[/bold]", r"_$\frac{$", "bad", "empty"]


def test_the_report_has_the_papers_estimates_for_the_drug_users(kmono, write):
    result = kmono(f"richness {write(dict(km.example('drug_users').frequencies))}")
    lines = result.stdout.splitlines()
    assert lines[0].startswith("About ")
    assert lines[1].startswith("The k-monotone estimate at k = ")
    assert [line.split()[1] for line in lines if line[:1].isdigit()] == [
        "32180",
        "40269",
        "46424",
        "51602",
        "56333",
        "60955",
    ]
    assert "P2 chooses k = 4 (51602)" in result.stdout
    assert "Read as a frequency table" in result.stdout
    assert "Warning" not in result.stdout


def test_options_reach_the_library(kmono):
    flags = "--method p2 --alpha 0.1 --confidence 0.8 --window all --seed 7 --assume k-monotone"
    (found,) = kmono.json(f"richness taxicabs {flags}")
    options = {"method": "p2", "alpha": 0.1, "confidence": 0.8, "window": None, "seed": 7, "assume": "k_monotone"}
    assert found.items() >= km.estimate_richness(km.example("taxicabs"), **options).to_dict().items()


@pytest.mark.parametrize(
    ("data", "observed", "warning"),
    [
        ([2, 2, 3, 9], 4, "no singletons"),
        ([0, 0], 0, "No class was observed"),
        ({1: 30, 2: 9, 3: 4, 6: 2, 7: 1}, 46, "exactly 4 times"),
        ({1: 50000, 2: 1}, 50001, "only once"),
        ({1: 10, 2: 40, 3: 25}, 75, "not decreasing"),
        ({1: 70000, 2: 50000, 3: 9000}, 129000, "Chao1 (178,000)"),
        ({0: 99, 1: 20, 2: 5}, 25, "left out"),
    ],
)
def test_hard_samples_get_a_result_and_a_warning(kmono, write, data, observed, warning):
    report = kmono(f"richness {write(data)} --plot figure.svg")
    assert warning in report.stderr
    assert not {"nan", "inf", "None"} & set(report.stdout.split())
    (found,) = kmono.json("richness data.csv")
    assert found["observed"] == observed
    assert found["estimate"] is None or found["estimate"] >= observed


def test_a_bad_sample_has_its_row_and_leaves_the_others_alone(kmono, table):
    found = kmono.json(f"richness {table}")
    assert [one["sample"] for one in found] == NAMES
    assert [one["estimate"] is None for one in found] == [False, False, False, True, True]
    assert "negative" in found[3]["warnings"][0]
    assert kmono.json(f"richness {table} --sample =1+1") == found[:1]
    report = kmono(f"richness {table}")
    assert [line.split()[0] for line in report.stdout.splitlines()[3:8]] == NAMES
    assert report.stderr.startswith("Warning (bad): ")


def test_standard_input_and_reading_options(kmono):
    (found,) = kmono.json("richness - --layout frequencies --lumped", stdin="1 50\n2 20\n3 32\n")
    assert [row["estimate"] for row in found["table"][:3]] == [152, 182, None]
    assert kmono.json("richness - --pool", stdin="otu,a,b\nx,1,1\ny,0,1\nz,3,0\n")[0]["table"][0]["estimate"] == 4


def test_the_settings_say_how_the_sample_was_taken(kmono):
    assert "sampled with replacement" in kmono("richness taxicabs").stdout
    report = kmono("richness taxicabs --population 1e3 --plot figure.svg --output out.csv").stdout
    assert report.startswith(km.estimate_richness(km.example("taxicabs"), fraction=0.5).headline)
    assert "without replacement" in report
    with open("out.csv") as file:
        (row,) = csv.DictReader(file)
    assert list(row)[:5] == ["sample", "observed", "classes", "lower", "upper"]
    assert (row["fraction"], json.loads(row["options"])["population"]) == ("0.5", 1000)


@pytest.mark.slow
def test_two_samples_of_a_file_or_two_files_are_compared(kmono):
    first, second = [1, 1, 1, 1, 2, 2, 3, 5, 9, 20], [1, 1, 2, 3, 0, 0, 8, 15, 30, 40]
    rows = "".join(f"otu{place},{a},{b}\n" for place, (a, b) in enumerate(zip(first, second, strict=True)))
    Path("both.csv").write_text(f"otu,north,south\n{rows}")
    expected = km.compare_richness(first, second, names=["north", "south"])
    (found,) = kmono.json("richness both.csv --compare")
    assert found.items() >= expected.to_dict().items()
    assert kmono("richness both.csv --compare --plot figure.svg -o out.csv").stdout.startswith(expected.headline)
    assert "taxicabs is richer than cottontails" in kmono("richness taxicabs --compare-with cottontails").stdout


@pytest.mark.slow
def test_least_squares_returns_on_a_far_flung_sample(kmono, write):
    (found,) = kmono.json(f"richness {write([1, 1, 1, 2, 2, 3, 4096])} --estimator least_squares")
    assert found["observed"] == 7 <= found["lower_bound"] <= found["classes"]
    assert found["table"][0]["estimate"] == pytest.approx(10, rel=0.01)


def test_a_file_comes_before_an_example_of_its_name(kmono):
    Path("taxicabs").write_text("abundance,classes\n1,9\n2,3\n")
    assert kmono.json("richness taxicabs")[0]["observed"] == 12


def test_output_files_say_how_they_were_made(kmono, table):
    kmono(f"richness {table} --seed 3 --alpha 0.1 --output out.csv")
    with open("out.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["sample"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert {(row["format_version"], row["kmono_version"], row["seed"]) for row in rows} == {("1", km.__version__, "3")}
    assert json.loads(rows[0]["options"])["alpha"] == 0.1

    printed = kmono.json(f"richness {table} --seed 3 --alpha 0.1 --output out.json")
    saved = json.loads(Path("out.json").read_text())
    assert (saved["format"], saved["seed"], saved["input"], saved["results"]) == ("kmono-results", 3, table, printed)
    assert float(rows[0]["estimate"]) == printed[0]["estimate"]
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "out.json", table]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("richness", "Name a file"),
        ("richness drug_user", "The examples are drug_users"),
        ("richness data.csv", "relative abundances"),
        ("richness taxicabs --pool", "--pool says how to read a file"),
        ("richness taxicabs --alpha 0.7", "0.7"),
        ("richness taxicabs --fraction 30", "at most 1"),
        ("richness taxicabs --population 499", "500 individuals, more than the population of 499"),
        ("richness taxicabs --population many", "whole number"),
        ("richness taxicabs --coverage 0.9", "add --compare"),
        ("richness table.csv --compare", "gives 5"),
        ("richness table.csv --compare --sample bad --sample empty", "negative"),
        ("richness taxicabs --compare-with cottontails -k 2", "--k has no part"),
        ("richness taxicabs --window some", "'some'"),
        ("richness table.csv --sample emty", "include 'empty'"),
        ("richness table.csv --sample bad", "negative"),
    ],
)
def test_bad_input_is_refused_in_one_message(kmono, write, table, line, cause):
    write([0.5, 0.25, 0.25])
    assert cause in kmono.refusal(line)
