import bz2
import csv
import gzip
import io
import lzma
import subprocess
import sys
import tracemalloc
import zipfile

import openpyxl
import pytest

from kmono_jax.data import read_abundances
from kmono_jax.data.reading.cells import delimited, opening
from kmono_jax.data.reading.cells import grid as cells

TEXT = "species,Forêt,B\noak,1,0\nash,7,2\nelm,1,3\n"
EXPECTED = {"Forêt": {1: 2, 7: 1}, "B": {2: 1, 3: 1}}
ROWS = [["species", "Forêt", "B"], ["oak", 1, 0], ["ash", "7", 2.0], ["elm", 1, 3]]


def tables(data, **options):
    return {name: sample.frequencies for name, sample in read_abundances(io.BytesIO(data), **options).items()}


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", data)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    assert tables(TEXT.replace("\n", end).encode(encoding)) == EXPECTED


def test_a_code_page_is_detected_or_given():
    name = "Берёзовая роща возле старой реки"
    data = TEXT.replace("Forêt", name).encode("cp1251")
    assert tables(data)[name] == tables(data, encoding="cp1251")[name] == EXPECTED["Forêt"]
    with pytest.raises(ValueError, match="cannot be read as utf-8"):
        tables(data, encoding="utf-8")


def test_one_label_in_two_spellings_is_one_class():
    data = "Bétula\nBe\u0301tula\n Bétula\xa0\n".encode() + "Bétula\n".encode("cp1252")
    assert tables(data) == {"all": {4: 1}}


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(compress):
    data = compress(TEXT.encode())
    assert tables(data) == EXPECTED
    with pytest.raises(ValueError, match="damaged"):
        tables(data[:-12])


def test_paths_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "x.sabund.gz"
    path.write_bytes(gzip.compress(b"0.03\t2\t5\t1\n"))
    assert read_abundances(path)["0.03"].frequencies == {1: 5, 2: 1}
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    assert list(read_abundances("-")) == list(EXPECTED)
    with pytest.raises(FileNotFoundError, match=r"absent\.csv: there is no such file"):
        read_abundances(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="cannot be opened"):
        read_abundances(tmp_path)


def test_workbooks():
    data = workbook(notes=[["Read me"]], counts=[["Survey"], [], *([None, *row] for row in ROWS)], more=[[4], [4]])
    assert tables(data) == EXPECTED
    assert "--sheet more" in read_abundances(io.BytesIO(data))["B"].warnings[0]
    assert tables(data, sheet="More") == tables(data, sheet=4) == {"all": {4: 2}}
    with pytest.raises(ValueError, match="no sheet 'x'"):
        tables(data, sheet="x")


def test_a_spreadsheet_error_is_not_a_zero():
    with pytest.raises(ValueError, match=r"line 2, column 2 is '#DIV/0!'"):
        tables(workbook(counts=[["oak", 3], ["ash", "#DIV/0!"], ["elm", 1]]))


@pytest.mark.parametrize(
    ("data", "message"), [(b"\x89HDF\r\n\x1a\n", "cannot be read as BIOM HDF5"), (bytes(range(256)), "is not text")]
)
def test_other_formats_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        tables(data)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(opening, "MAX_BYTES"), (cells, "MAX_CELLS"), (cells, "MAX_DISTINCT"), (delimited, "MAX_LINES")],
)
def test_limits(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 200)
    with pytest.raises(ValueError, match="limit of 200"):
        tables(gzip.compress((TEXT + "".join(f"{'x' * i},1,1\n" for i in range(1, 220))).encode()))


def test_a_small_file_needs_no_heavy_library():
    script = (
        "import sys; from kmono_jax import read_abundances; read_abundances('-');"
        "print({'jax', 'pandas', 'scipy', 'charset_normalizer'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], input=TEXT.encode(), capture_output=True, check=True)
    assert run.stdout.strip() == b"set()"


@pytest.mark.parametrize(("encoding", "names"), [("cp932", ["ポプラ", "表示用の松"]), ("big5", ["四照花", "功勞木"])])
def test_a_double_byte_character_may_end_in_a_separator(encoding, names):
    data = f"species,{names[0]},{names[1]}\noak,1,2\nash,1,0\n".encode(encoding)
    assert b"|" in data
    assert tables(data) == {names[0]: {1: 2}, names[1]: {2: 1}}


def test_a_compressed_file_is_measured_before_it_is_held(monkeypatch):
    monkeypatch.setattr(opening, "_HELD_UNMEASURED", 20)
    assert tables(gzip.compress(TEXT.encode())) == EXPECTED
    monkeypatch.setattr(opening, "MAX_BYTES", 2**26)
    data = gzip.compress(b"1\n" * 2**20) * 40
    tracemalloc.start()
    with pytest.raises(ValueError, match="more than the limit"):
        tables(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


def test_a_very_long_field_is_read_and_the_csv_limit_is_left_alone():
    limit = csv.field_size_limit()
    text = f'species,count,outline\noak,2,"{"1 2, " * limit}"\nash,1,"3 4, 5 6"\n'
    assert tables(text.encode()) == {"all": {1: 1, 2: 1}}
    assert csv.field_size_limit() == limit == 131072


def test_zstd():
    import pyarrow

    data = pyarrow.compress(TEXT.encode(), "zstd", asbytes=True)
    assert tables(data) == EXPECTED
    with pytest.raises(ValueError, match="cannot be read as zstd"):
        tables(data[:-12])
