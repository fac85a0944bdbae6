"""`kmono test` on other shapes, and on files with one row for each observation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kmono_jax as km


@pytest.fixture
def survey(kmono):
    rng, home = np.random.default_rng(0), np.arange(600) // 3
    rows = {
        "visits": rng.integers(0, 6, 200)[home],
        "home": home,
        "weight": rng.lognormal(size=200).round(2)[home] + 0.5,
    }
    table = pd.DataFrame(rows | {"region": np.array(["n", "s"])[home % 2], "sex": rng.choice(["f", "m"], 600)})
    table.to_csv("survey.csv", index=False)
    return table


def test_a_survey_gets_the_librarys_test(kmono, survey):
    line = "test survey.csv --column visits --weights weight --cluster home --stratum region -k 1"
    histogram = km.histogram("visits", weights="weight", clusters="home", strata="region", data=survey)
    (record,) = kmono.json(line)
    assert record["pvalue"] == pytest.approx(km.shape_test(histogram, 1).pvalue)
    assert (record["size"], record["clusters"]) == (600, 200)
    assert f"design effect {histogram.design_effect:.2f}" in kmono(f"{line} -o out.csv").stdout
    assert pd.read_csv("out.csv")["effective_size"][0] == pytest.approx(histogram.effective_size)


def test_a_group_is_a_domain_of_the_whole_design_and_is_adjusted(kmono, survey):
    records = kmono.json("test survey.csv --column visits --cluster home --stratum region --by sex -k 1 --adjust bh")
    for record in records:
        domain = (survey["sex"] == record["sample"]) * 1.0
        histogram = km.histogram(survey["visits"], weights=domain, clusters=survey["home"], strata=survey["region"])
        assert record["pvalue"] == pytest.approx(km.shape_test(histogram, 1).pvalue)
    expected = stats.false_discovery_control([record["pvalue"] for record in records])
    assert [record["adjusted_pvalue"] for record in records] == pytest.approx(expected)


def test_truncated_counts_and_files_keep_a_last_empty_cell(kmono, write):
    counts = "--counts 500,400,320,260,220,200 -k 2"
    assert "pass --truncated" in kmono(f"test {counts}").stderr
    assert not kmono.json(f"test {counts} --truncated")[0]["reject"]
    (record,) = kmono.json(f"test {write({1: 20, 2: 50, 3: 90, 4: 0})} --shape increasing")
    assert (record["reject"], record["worst_values"], record["shape"]) == (True, [3, 4], "increasing")


def test_a_file_of_rows_is_a_linear_shape(kmono, tmp_path):
    (tmp_path / "rows.csv").write_text("# a comment\n1, 0, 0 >= 0.25\n0,1,-1\n")
    expected = km.shape_test([220, 530, 250], km.shapes.Linear([[1, 0, 0], [0, 1, -1]], [0.25, 0]))
    assert kmono.json("test --counts 220,530,250 --shape rows.csv")[0]["pvalue"] == pytest.approx(expected.pvalue)


@pytest.mark.slow
def test_one_command_goes_from_p_values_to_a_verdict_and_a_figure(kmono, tmp_path):
    rng = np.random.default_rng(0)
    pvalues = np.append(2 * stats.norm.sf(abs(rng.normal(1, 1, 5000))), rng.uniform(0.04, 0.05, 200))
    pd.DataFrame({"p": pvalues, "paper": rng.integers(200, size=5200)}).to_csv("p.csv", index=False)
    (record,) = kmono.json("test p.csv --column p --cluster paper --shape p-curve --plot p.png")
    assert record["reject"]
    assert record["worst_values"][0] <= 0.04 < 0.05 <= record["worst_values"][1]
    assert (tmp_path / "p.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--counts 5,3 --shape wavy", "--shape takes decreasing, convex, increasing"),
        ("--counts 5,3 --shape concave -k 2", "leave out -k"),
        ("--counts 5,3 --adjust holm", "give -k or --shape"),
        ("--counts 5,3 --cluster home", "--cluster is for a file"),
        ("--counts 5,3 --truncated --lumped", "--lumped says"),
        ("survey.csv --column visits --range 0,a", "--range takes numbers"),
        ("survey.csv --column visits --cluster house", "house"),
        ("survey.csv --column weight --cluster home", "give bins"),
        ("survey.csv --column visits --cluster home --method p1boot", "use method 'cone'"),
    ],
)
def test_bad_options_are_named(kmono, survey, options, message):
    assert message in kmono.refusal(f"test {options}")
