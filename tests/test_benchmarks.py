"""The report of `make bench` shows what was measured. Nothing is timed here."""

import pytest

from benchmarks.speed import compare, paths, release, report
from benchmarks.speed.report import Row
from benchmarks.speed.timing import Run, time_ratio

CARD = "1 x Some Card, with Some Processor, 8 cores"
ROWS = [
    Row("study", 1.234e-6, 4.56, "NumPy reference", 12_654, None, "within 1.9 SE"),
    Row("study", 1.234e-6, 4.56, "scikit-bio"),
]


def test_every_peer_and_target_belongs_to_a_path():
    assert {*compare.PEERS, *release.TARGETS} <= set(paths.PATHS)


def test_a_ratio_is_for_one_item_and_is_the_median_of_the_rounds():
    slow = [Run(wall, 1, 10, None) for wall in (1, 2, 90)]
    assert time_ratio(slow, [Run(1, 2, 1000, None)] * 3, "wall") == pytest.approx(200)
    assert time_ratio(slow, [Run(1, 2, 1000, None)] * 3, "cpu") == pytest.approx(50)


def test_a_card_has_no_ratio_per_core_and_a_missing_peer_is_named():
    assert report.markdown(ROWS, CARD).splitlines()[2::2] == [
        "| job | µs each | compiling, s | peer | times as fast | accuracy |",
        "| study | 1.2 | 4.6 | NumPy reference | **13,000** | within 1.9 SE |",
    ]
    figure = report.figure(ROWS, CARD)
    assert CARD in figure.get_suptitle()
    assert figure.axes[0].texts[-1].get_text() == "scikit-bio is not installed"


def test_writing_the_manual_replaces_the_table_and_nothing_else(tmp_path, monkeypatch):
    before = report.PAGE.read_text(encoding="utf-8")
    monkeypatch.setattr(report, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(report, "PAGE_FIGURE", tmp_path / "figure.png")
    report.PAGE.write_text(before, encoding="utf-8")
    report.put_in_manual(*report.write(ROWS, CARD, tmp_path / "build"))

    head, rest = report.PAGE.read_text(encoding="utf-8").split(report.START)
    table, tail = rest.split(report.END)
    assert (head, tail) == (before.split(report.START)[0], before.split(report.END)[1])
    assert table.strip() == report.markdown(ROWS, CARD).strip()
    assert report.PAGE_FIGURE.read_bytes().startswith(b"\x89PNG")
