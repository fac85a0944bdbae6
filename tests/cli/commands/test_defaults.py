"""`kmono test` has one default method with -k and another without."""

from kmono_jax.cli.commands import monotonicity

COUNTS = "16325,7310,2540,745,400,280,195,130,80,45,25,10,4,1"


def test_the_report_says_when_the_two_defaults_disagree(kmono):
    assert (
        "By --method combined, the default without -k, order 6 is rejected"
        in kmono(f"test --counts {COUNTS} -k 6").stdout
    )
    assert "By --method p1, the default with -k, order 6 is not rejected" in kmono(f"test --counts {COUNTS}").stdout
    assert "By --method" not in kmono(f"test --counts {COUNTS} -k 1").stdout
    assert "p1 with -k, combined for the degree" in " ".join(kmono("test --help").stdout.split())


def test_the_figure_has_the_reports_verdicts(kmono, monkeypatch):
    drawn = []
    monkeypatch.setattr(monotonicity, "write_figure", lambda path, figure: drawn.append(figure))
    (record,) = kmono.json(f"test --counts {COUNTS} --plot x.png")
    assert [ax.get_title().endswith("combined rejects") for ax in drawn[0].axes] == [
        x["reject"] for x in record["tests"]
    ]
