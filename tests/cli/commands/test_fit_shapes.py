import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import kmono_jax as km

COUNTS = np.array([43, 16, 8, 6, 0, 2, 1])
TEXT = ",".join(map(str, COUNTS))


def test_a_likelihood_fit_with_its_band_reaches_the_report_the_table_and_the_figure(kmono):
    line = f"fit --counts {TEXT} -k 2 --loss likelihood --band --confidence 0.9"
    band, (found,) = km.confidence_band(COUNTS, 2, confidence=0.9), kmono.json(line)
    assert found["loglik"] == pytest.approx(COUNTS @ np.log(found["pmf"][:7]))
    assert found["band"]["upper"] == pytest.approx(band.upper)
    assert "at least 90%" in kmono(f"{line} --output out.csv --plot figure.svg").stdout
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(row["lower"]) for row in rows[:7]] == pytest.approx(band.lower)
    assert "90% band" in Path("figure.svg").read_text()


def test_a_rejected_shape_has_a_fit_and_no_band(kmono):
    result = kmono("fit --counts 10,200,30 -k 1 --band --plot figure.svg")
    assert "no 95% band" in result.stdout
    assert "rejected" in result.stderr


def test_truncated_counts_are_fitted_on_their_own_cells(kmono):
    (found,) = kmono.json("fit --counts 500,400,320,260,220,200 --shape convex --truncated")
    assert 1900 * np.array(found["pmf"]) == pytest.approx(found["counts"])


@pytest.mark.slow
def test_a_mixture_reports_its_atoms(kmono):
    (found,) = kmono.json(f"fit --counts {TEXT} --shape poisson-mixture")
    mixture = stats.poisson.pmf(np.arange(7)[:, None], found["atoms"]) @ found["atom_weights"]
    assert found["pmf"][:7] == pytest.approx(mixture)
    assert "rate" in kmono(f"fit --counts {TEXT} --shape poisson-mixture --plot figure.svg").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-k 2 --shape concave", "leave out -k"),
        ("-k 2 --loss l1", "loss must be"),
        ("-k 2 --confidence 0.9", "add --band"),
        ("-k 2 --no-normalize --loss likelihood", "for least squares"),
    ],
)
def test_options_that_clash_are_refused(kmono, options, message):
    assert message in kmono.refusal(f"fit --counts {TEXT} {options}")
