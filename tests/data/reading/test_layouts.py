import contextlib
import io
import re
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmono_jax.data import LAYOUTS, SampleWarning, read_abundances

SPECTRUM = {1: 1200, 2: 40, 3: 9, 5: 2}
COUNTS = {1: 2, 2: 1, 7: 1}
TWO = {"A": {1: 2, 7: 1}, "B": {2: 1, 3: 1}}


def read(text, **options):
    """A slash between spaces stands for a line end."""
    return read_abundances(io.StringIO(text.replace(" / ", "\n") + "\n"), **options)


def tables(text, **options):
    return {name: sample.frequencies for name, sample in read(text, **options).items()}


@pytest.mark.parametrize(
    "text",
    [
        "abundance,classes / 1,1200 / 2,40 / 3,9 / 5,2",
        "1,1200 / 2,40 / 3,9 / 4,0 / 5,2",
        "1 1,200 / 2 40 / 3 9 / 5 2",
        "  1   1200 /   2     40 /   3      9 /   5      2",
        "m\tVm / 1\t1200 / 2\t40 / 3\t9 / 5\t2",
        "CLASSES;ABUNDANCE / 9;3 / 1 200;1 / 2;5 / 40;2",
        "3,9 / 1,1200 / 5,2 / 2,40",
        '"","Var1","Freq" / "1","1",1200 / "2","2",40 / "3","3",9 / "4","5",2',
        "Var1 Freq / 1 1 1200 / 2 2 40 / 3 3 9 / 4 5 2",
        ",abundance,classes / 0,1,1200 / 1,2,40 / 2,3,9 / 3,5,2",
        'Moths /  / abundance,classes / 1.0,"1,200" / 2,4e1 / ,, / # note / 003,9.00 / 5,2 / Total,1251',
        "Plots,12 / Year,2020 /  / times seen,species / 1,1200 / 2,40 / 3,9 / 5,2 / Source: survey",
        "# j n_j / 1.000e+00 1.200e+03 / 2.000e+00 4.000e+01 / 3.000e+00 9.000e+00 / 5.000e+00 2.000e+00",
        "1.000,1200.000 / 2.000,40.000 / 3.000,9.000 / 5.000,2.000",
        "Häufigkeit;Arten / 1;1.200 / 2;40,0 / 3;9 / 5;2",
        "count,frequency,percent / 1,1200,95.9 / 2,40,3.2 / 3,9,0.7 / 5,2,0.2",
        "frequency,count / 1,1200 / 2,40 / 3,9 / 5,2",
        "depth\tcount / 1\t1200 / 2\t40 / 3\t9 / 5\t2",
        "| abundance | classes | / |---|---| / | 1 | 1200 | / | 2 | 40 | / | 3 | 9 | / | 5 | 2 |",
        "abundance,1,2,3,5 / classes,1200,40,9,2",
        "1 2 3 5 / 1200 40 9 2",
        "Survey, 2020 / abundance,classes / 1,1200 / 2,40 / 3,9 / 5,2",
        "My survey of moths / 1 1200 / 2 40 / 3 9 / 5 2",
        "f1,f2,f3,f4,f5 / 1200,40,9,0,2",
        "abundance,classes / ,- / 1,1200 / 2,40 / 3,9 / 5,2",
    ],
)
def test_frequency_tables(text):
    samples = read(text)
    assert (list(samples), samples.single) == (["all"], True)
    assert samples["all"].frequencies == SPECTRUM
    assert "frequency table" in samples["all"].source


@pytest.mark.parametrize(
    "text",
    [
        "7 / 1 / 2 / 1",
        "count / 7 / 1 / 2 / 1",
        "7,1,2,1",
        "7 1 2 1",
        "oak,ash,elm,fir / 7,1,2,1",
        "oak,7 / ash,1 / elm,2 / fir,1 / yew,0",
        "species,abundance / 1,7 / 2,1 / 3,2 / 4,1",
        "id,count / 1,7 / 2,2 / 3,1 / 4,1",
        '"","x" / "1",7 / "2",1 / "3",2 / "4",1',
        '"x" / "oak" 7 / "ash" 1 / "elm" 2 / "fir" 1',
        ",0 / 0,7 / 1,1 / 2,2 / 3,1",
        "Acer rubrum 7 / Carya 1 / Pinus strobus 2 / Quercus alba minor 1",
        '      7 the /       1 "said /       2 total /       1 so"',
        'the,7 / "said,1 / nan,2 / so",1',
        "#one,7 / #two,1 / #three,2 / #four,1",
        "rank,word,count / 1,the,7 / 2,null,2 / 3,a,1 / 4,total,1",
        "species,count,weight / oak,7,2.5 / ash,1,3 / elm,2,9 / fir,1,1",
        "species,count / oak,4 / ash,1 / elm,2 / fir,1 / oak,3",
        "genus,species,n / Acer,alba,7 / Pinus,alba,1 / Acer,nigra,2 / Pinus,nigra,1",
        "oak,7 / ash,1 / elm,2 / fir,1 / TOTAL,11",
        "oak / " * 7 + "ash / elm / elm / fir",
        "species / " + "Acer rubrum / " * 7 + "Acer alba / NA / elm / elm / fir",
        "My title / species / " + "oak / " * 7 + "ash / elm / elm / fir",
        "oak,7 / ash,1 / elm,2 / fir,1 / Total,11 / Mean,3",
        "id / " + "104 / " * 7 + "7 / 33 / 33 / 1",
        "id,date / " + "104,May / " * 7 + "7,May / 33,May / 33,June / 1,May",
        "the / " * 7 + ", / #a / #a / 1984",
    ],
)
def test_counts_and_labels(text):
    assert tables(text) == {"all": COUNTS}


@pytest.mark.parametrize(
    "text",
    [
        "species,A,B / oak,1,0 / ash,7,2 / elm,1,3",
        "A,B,otu / 1,0,x / 7,2,y / 1,3,z",
        "site,oak,ash,elm / A,1,7,1 / B,0,2,3",
        "site,year,oak,ash,elm,Total / A,2020,1,7,1,9 / B,2021,0,2,3,5 / Total,,1,9,4,14",
        ",OTU1,OTU2,OTU3 / A,1,7,1 / B,0,2,3",
        "Sample,A,B / ASV_1,1,0 / ASV_2,7,2 / ASV_3,1,3",
        '"A" "B" / "Acer_rubrum" 1 0 / "Pinus_nigra" 7 2 / "Abies_alba" 1 3',
        "# Constructed from biom file / #OTU ID\tA\tB\ttaxonomy / 0\t1.0\t0.0\tk; p / 1\t7.0\t2.0\tk; p"
        " / 2\t1.0\t3.0\tk",
        "species,A,B / oak,1, / ash,7,2 / elm,1,3 / ,9,5",
        ",North,South / species,A,B / oak,1,0 / ash,7,2 / elm,1,3",
        "species,A,B / ,-,- / oak,1,0 / ash,7,2 / elm,1,3",
        "site,species,count / A,oak,1 / B,ash,2 / A,ash,7 / A,elm,1 / B,elm,3",
        "plot,species / A,oak / A,elm / " + "A,ash / " * 7 + "B,ash / B,ash / B,elm / B,elm / B,elm",
        "abundance,A,B / 1,2,0 / 2,0,1 / 3,,1 / 7,1,0",
        "sample,abundance,classes / A,1,2 / A,7,1 / B,2,1 / B,3,1",
        '{"matrix_type": "dense", "rows": [1, 2, 3], "columns": [{"id": "A"}, {"id": "B"}],'
        '"data": [[1, 0], [7, 2], [1, 3]]}',
        '```json / {"matrix_type": "sparse", "rows": [1, 2, 3], "columns": [{"id": "A"}, {"id": "B"}],'
        '"data": [[0, 0, 1], [1, 0, 7.0], [1, 1, 2], [2, 0, 1], [2, 1, 3]]} / ```',
    ],
)
def test_several_samples(text):
    assert tables(text) == TWO
    if "abundance" in text:
        with pytest.raises(ValueError, match="cannot be pooled"):
            read(text, pool=True)
    else:
        assert tables(text, pool=True) == {"pooled": {1: 1, 4: 1, 9: 1}}


def test_a_rising_table_is_known_by_its_header_or_by_a_smooth_peak():
    for header in ("abundance,classes", "abundance,species", "captures,animals", "k,n"):
        assert tables(f"{header} / 1,10 / 2,40 / 3,25") == {"all": {1: 10, 2: 40, 3: 25}}
    peak = {j: 10**6 // j**8 + 10**5 // (1 + (j - 30) ** 2) for j in range(1, 41)}
    assert tables(" / ".join(f"{j} {n}" for j, n in peak.items())) == {"all": peak}


@pytest.mark.slow
def test_two_bare_samples_are_hardly_ever_taken_for_a_frequency_table():
    rng, taken = np.random.default_rng(0), []
    for _ in range(300):
        rows = rng.geometric(0.2, (rng.integers(4, 12), 2)) - 1
        with contextlib.suppress(ValueError):
            taken.append(read(" / ".join(f"{a},{b}" for a, b in rows)))
    assert len(taken) <= 1


def test_a_wide_table_is_read_like_its_transpose():
    counts = np.random.default_rng(0).poisson(1, (2, 10_000))
    rows = [["", *(f"OTU{j}" for j in range(10_000))], ["A", *map(str, counts[0])], ["B", *map(str, counts[1])]]
    assert tables("\n".join(map(",".join, rows))) == tables("\n".join(map(",".join, zip(*rows, strict=True))))


def test_samples_may_be_named_by_numbers():
    assert list(read("species,2019,2020 / oak,1,0 / ash,7,2")) == ["2019", "2020"]
    assert list(read("#OTU ID\t007\t1.10 / 0\t1\t0 / 1\t7\t2")) == ["007", "1.10"]
    assert list(read('"",sp1,sp2,sp3 / "1",1,0,4 / "2",7,2,0')) == ["1", "2"]
    assert list(read("otu,n,s,plot / x,1,0,2 / y,7,2,1"))[:2] == ["n", "s"]
    assert list(read("otu,forest,plot / x,1,0 / y,7,2")) == ["forest", "plot"]
    assert list(read("otu,A,A / x,1,0 / y,7,2")) == ["A", "A (2)"]


@pytest.mark.parametrize("tail", ["3+", ">=3", "≥ 3", ">2", "3 or more"])
def test_a_lumped_last_row(tail):
    sample = read(f"1,50 / 2,20 / {tail},7")["all"]
    assert (sample.frequencies, sample.lumped_at) == ({1: 50, 2: 20, 3: 7}, 3)
    assert read("1,50 / 2,20 / 3,7", lumped=True)["all"] == sample


def test_lumping_is_at_one_value_in_all_samples():
    samples = read("otu,A,B / x,1,2 / y,9,3", lumped=True)
    assert [sample.lumped_at for sample in samples.values()] == [9, None]
    assert read("1,50 / 2,20 / 3,7 / 4,0", lumped=True)["all"].lumped_at is None


def test_zeros_are_kept_for_observations_but_not_for_named_classes():
    assert read("0 / 0 / 1 / 3")["all"].zeros == 2
    assert read("0,99 / 1,20 / 2,5")["all"].zeros == 99
    assert read("oak,0 / ash,1")["all"].zeros is None


def test_mothur_files():
    shared = "label\tGroup\tnumOtus\tO1\tO2\tO3 / unique\tB\t3\t1\t1\t0\t / unique\tC\t3\t1\t0\t4 / "
    shared += "0.10\tB\t2\t2\t0 / 0.10\tC\t2\t1\t4"
    assert list(read(shared)) == ["unique:B", "unique:C", "0.10:B", "0.10:C"]
    assert tables(shared)["0.10:C"] == {1: 1, 4: 1}
    assert tables(shared, pool=True) == {"unique:pooled": {1: 1, 2: 1, 4: 1}, "0.10:pooled": {3: 1, 4: 1}}
    expected = {"unique": {1: 3, 2: 1}, "0.03": {1: 1, 4: 1}}
    assert tables("unique\t2\t3\t1 / 0.03\t4\t1\t0\t0\t1") == expected
    assert tables("unique\t4\t2\t1\t1\t1 / 0.03\t2\t4\t1") == expected
    with pytest.warns(SampleWarning, match="cut short"):
        assert len(read(shared[:-2])) == 3


@pytest.mark.parametrize(
    ("text", "option", "value", "expected"),
    [
        ("1,0 / 7,2 / 1,3", "layout", "table", None),
        ("1,2 / 2,9 / 3,1 / 4,30 / 5,2", "layout", "counts", {"all": {1: 1, 2: 2, 9: 1, 30: 1}}),
        ("1,10 / 2,40 / 3,25", "layout", "frequencies", {"all": {1: 10, 2: 40, 3: 25}}),
        ("1,9 / 2,4 / 3,1 / 4,1 / 5,1 / 6,1 / 7,1", "layout", "counts", {"all": {1: 5, 4: 1, 9: 1}}),
        (",A,B / x,1,0 / y,7,2 / z,1,3", "samples_in", "columns", TWO),
        (",x,y,z / A,1,7,1 / B,0,2,3", "samples_in", "rows", TWO),
        ("sp 1 / sp 2 / sp 1 / sp 3", "layout", "labels", {"all": {1: 2, 2: 1}}),
        ("A,x,1 / A,y,7 / A,z,1 / B,y,2 / B,z,3", "layout", "long", TWO),
        ("0.03\t3\t5\t2\t1", "layout", "rabund", {"0.03": {1: 1, 2: 1, 5: 1}}),
        ("0.03\t3\t5\t2\t1", "layout", "sabund", {"0.03": {1: 5, 2: 2, 3: 1}}),
        ("1;1.200 / 2;40 / 3;9 / 5;2", "thousands", ".", {"all": SPECTRUM}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(text, option, value, expected):
    with pytest.raises(ValueError, match=f'{option}="{value}" \\(--{option.replace("_", "-")} '):
        read(text)
    if expected is None:
        assert list(tables(text, layout=value, samples_in="columns").values()) == list(TWO.values())
    else:
        assert tables(text, **{option: value}) == expected


def test_header_and_column_options():
    text = "Art,2019,2020 / x,1,0 / y,7,2 / z,1,3"
    with pytest.raises(ValueError, match="--no-header"):
        read(text)
    assert tables(text, header=True, column=2019) == {"all": TWO["A"]}
    assert tables("word / a / a", header=False) == {"all": {1: 1, 2: 1}}
    assert tables("who,what / a,x / b,x", column="What") == {"all": {2: 1}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5 / 0.25 / 0.25", "relative abundances, which"),
        ("otu;A;B / x;0,500;0,250 / y;0,500;0,750", "no sample can be read.*relative abundances"),
        ("abundance,classes / 1,about 5 / 2,3", "line 2, column 'classes' is 'about 5'"),
        ("abundance,classes / 1, / 2,3", "line 2, column 'classes' is empty"),
        ("abundance,classes / 1,9 / 2,3 / 3-5,2 / 6-9,1 / 10-20,1", "line 4.*'3-5'"),
        ("abundance,classes / 1,11,982 / 2,3,893 / 3,575", "line 2.*3 fields"),
        ("abundance,classes / 1,9 / 2+,3 / 3,1", "line 3.*only the largest"),
        ("oak,3 / ash,-1", "line 2.*negative"),
        ("oak,NaN / ash,1 / elm,2", "line 1.*missing"),
        ("oak,9007199254740993 / ash,1", r"2\^53"),
        ("otu,A,B / x,1,2 / y,3 / z,1,1", "line 3.*fewer fields"),
        ("oak,12? / ash,1 / elm,2", "line 1.*not a number"),
        ("oak,50% / ash,25% / elm,25%", "percentages"),
        ("to be or not to be", "running text"),
        ("frequency,species / 1,10 / 2,40 / 3,25", "--layout frequencies"),
        ("species,count", "no rows"),
        ("", "empty"),
        ("1:30 / 2:9 / 3:4", "do not separate"),
        ('{"1": 30}', "not a BIOM table"),
        ("[5, 1, 1]", "not a BIOM table"),
        ("<!DOCTYPE html>", "web page"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("abundance,classes / 1,9 / 2,3 / Total,12", "totals .line 4. was left out"),
        ("abundance,classes / 1,9 / 2,3 / 2,1", "repeated"),
        ("oak,3 / ash,2 / total,9", "not the sum"),
        ("otu,A,B / x,1, / y,2,3", "Empty cells"),
        ("otu,A,B / x,1,0 / y,1,1 / z,0,1", "presence"),
        ("site,year,oak,ash / A,2020,1,7 / B,2021,0,2", "left out: column 'year'"),
        ("otu,A,B,C / x,1,2,many / y,2,3,few", "holding text.*'C'"),
        ("oak / Oak / ash / ash", "'oak' and 'Oak'"),
        ("abundance / 1 / 2 / 3 / 5", "column of classes is missing"),
        (",A,B / " + " / ".join(f"x{i},{i % 3},{i % 4}" for i in range(30)), "--samples-in rows"),
    ],
)
def test_guesses_come_with_a_warning(text, message):
    sample = next(iter(read(text).values()))
    assert re.search(message, " ".join(sample.warnings))


def test_one_bad_sample_does_not_stop_the_others():
    text = "otu,A,bad,B,none / x,1,2.5,0,0 / y,7,1,2,0 / z,1,1,3,0"
    with pytest.warns(SampleWarning, match="1 of 4 samples"):
        samples = read(text)
    assert {name: sample.frequencies for name, sample in samples.items()} == {**TWO, "none": {}}
    assert samples.names == ("A", "bad", "B", "none")
    assert "line 2, column 'bad' is '2.5'" in samples.problems["bad"]
    with pytest.raises(KeyError, match="whole numbers"):
        samples["bad"]
    with pytest.raises(ValueError, match=r"cannot be pooled.*'bad'"):
        read(text, pool=True)


@given(st.integers(0, 2**32), st.integers(2, 9), st.integers(2, 9), st.sampled_from(",;\t "), st.booleans())
def test_random_tables_agree_with_plain_counting(seed, samples, classes, separator, transposed):
    counts = np.random.default_rng(seed).geometric(0.3, (samples, classes)) - 1
    rows = [["id", *(f"OTU{j}" for j in range(classes))]]
    rows += [[f"n{i}x", *map(str, row)] for i, row in enumerate(counts)]
    text = "\n".join(map(separator.join, zip(*rows, strict=True) if transposed else rows))
    assert tables(text) == {f"n{i}x": Counter(row[row > 0].tolist()) for i, row in enumerate(counts)}


@pytest.mark.parametrize("layout", [None, *LAYOUTS])
@given(st.text('019,;\t "\n\n.-+#a', max_size=40))
def test_any_text_is_read_or_refused(layout, text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SampleWarning)
        with contextlib.suppress(ValueError):
            assert read(text, layout=layout).description.startswith("Read as")


def test_a_row_of_words_is_no_frequency_table():
    with pytest.raises(ValueError, match="no two columns of numbers"):
        read("to be or not to be", layout="frequencies")


@pytest.mark.parametrize("comment", ["#If you need these data, ask", "#These are our own counts, by hand, in May, dry"])
def test_a_comment_with_commas_is_no_header(comment):
    rows = "A,oak,7 / A,ash,1 / A,elm,1 / B,oak,2 / B,ash,3"
    assert tables(f"{comment} / {rows}", layout="long") == tables(f"{comment} / site,species,count / {rows}") == TWO


def test_a_wordy_header_may_start_with_a_hash_sign():
    assert tables("#Trees that we saw there,A,B / oak,7,2 / ash,1,3 / elm,1,0", samples_in="columns") == TWO


def test_a_mothur_list_is_refused_by_name():
    with pytest.raises(ValueError, match="names sequences"):
        read("unique\t3\tr1,r2\tr3\tr4 / 0.03\t2\tr1,r2,r3\tr4")
