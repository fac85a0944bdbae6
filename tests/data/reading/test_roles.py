import csv
import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from kmono_jax.data import AmbiguousDataError, as_samples, read_abundances
from tests.data.reading.test_layouts import read, tables

RECORDS = (
    "who,kind,place,legs,eggs,wave / a,x,hill,2,0,1 / a,x,hill,2,3,2 / b,x,vale,4,1,1 / c,y,hill,2,0,1 / c,z,vale,6,3,2"
)
LATIN = [f"Genus {letter * 2}ensis" for letter in "abcdefgh"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"class_column": "kind"}, {"all": {1: 2, 3: 1}}),
        ({"class_column": 2}, {"all": {1: 2, 3: 1}}),
        ({"class_column": ["kind", "place"]}, {"all": {1: 3, 2: 1}}),
        ({"class_column": "kind", "count_column": "eggs"}, {"all": {3: 1, 4: 1}}),
        ({"class_column": "kind", "distinct": "who"}, {"all": {1: 2, 2: 1}}),
        ({"class_column": "kind", "by": "place"}, {"hill": {1: 1, 2: 1}, "vale": {1: 2}}),
        ({"class_column": "kind", "by": "place", "pool": True}, {"pooled": {1: 2, 3: 1}}),
        ({"class_column": "kind", "where": {"wave": 1.0}}, {"all": {1: 1, 2: 1}}),
        ({"class_column": "kind", "where": {"who": ["a", "B"], "wave": 1}}, {"all": {2: 1}}),
        (
            {"class_column": "kind", "count_column": ["legs", "eggs"]},
            {"legs": {2: 1, 6: 1, 8: 1}, "eggs": {3: 1, 4: 1}},
        ),
        ({"count_column": "legs"}, {"all": {2: 3, 4: 1, 6: 1}}),
        ({"column": "eggs"}, {"all": {1: 1, 3: 2}}),
        (
            {"column": "legs", "by": ["place", "wave"]},
            {"hill:1": {2: 2}, "hill:2": {2: 1}, "vale:1": {4: 1}, "vale:2": {6: 1}},
        ),
    ],
)
def test_what_is_stated_is_obeyed(options, expected):
    assert tables(RECORDS, **options) == expected
    if options.get("class_column") != 2:  # a frame's index is its column 1
        frame = pd.read_csv(io.StringIO(RECORDS.replace(" / ", "\n")))
        assert {name: sample.frequencies for name, sample in as_samples(frame, **options).items()} == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (RECORDS, {"class_column": "knid"}, "no column 'knid'; it has column 'who', .*column 'wave'"),
        (RECORDS, {"class_column": "kind", "where": {"place": "dale"}}, "it holds 'hill', 'vale'"),
        (RECORDS, {"where": "place=hill"}, "where must map"),
        (RECORDS, {"count_column": "eggs", "distinct": "who"}, "Only one of"),
        (RECORDS, {"distinct": "who"}, "needs a column of classes"),
        (RECORDS, {"count_column": "kind"}, "line 2, column 'kind' is 'x'"),
        (RECORDS, {"lumped": "no"}, "True or False"),
        ("0.03\t4\t1\t0\t0\t1", {"by": 1}, "no columns for by"),
        ("total_reads,distinct_reads / " + " / ".join(f"{9 * i},{7 * i}" for i in range(12)), {}, "holds counts"),
        ("policy,claims / P0,about 1 / P1,0 / P2,2", {}, "line 2, column 'claims' is 'about 1'"),
        (",A / nT,3 / x,4 / y,1", {}, "3 occasions, but these data need at least 4"),
        ("d__A\t9 / d__A|p__B\t5 / d__A|p__C\t4", {}, "their own parents"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Status,run.bam / Assigned,2133 / Unassigned_Ambiguity,322 / Unassigned_Chimera,1",
        "Assigned,2133 / Unassigned_Ambiguity,322 / Unassigned_Chimera,1",
        "metric,value / reads,900 / bases,13500 / lanes,1",
        "Statistic,S1,S2 / kept,900,700 / trimmed,13,9 / lost,1,2",
    ],
)
def test_a_summary_is_no_list_of_classes_unless_the_caller_says_so(text):
    with pytest.raises(AmbiguousDataError, match="summary") as caught:
        read(text)
    assert {sample.observed for sample in read(text, **caught.value.choices[0][1]).values()} == {3}


def test_rows_that_all_have_many_marks_may_be_no_capture_histories():
    text = "q1,q2,q3,q4,q5 / " + " / ".join(",".join(f"{i:05b}") for i in range(32) if i.bit_count() > 2)
    assert tables(text + " / 0,0,1,0,0") == {"all": {1: 1, 3: 10, 4: 5, 5: 1}}
    with pytest.raises(AmbiguousDataError, match="may or may not be occasions"):
        read(text)


def test_a_long_sparse_matrix_needs_no_known_words():
    rows = " / " + " / ".join(f"{chr(97 + i) * 3},{i % 3},{i % 4}" for i in range(24))
    assert tables(",wood,marsh" + rows) == {"wood": {1: 8, 2: 8}, "marsh": {1: 6, 2: 6, 3: 6}}
    for header in ("who,claims,drivers", ",claims,age"):
        with pytest.raises(AmbiguousDataError):
            read(header + rows)


@pytest.mark.parametrize("header", ["Espèce,Abondance", "especie,individuos", "Latin name,Individuen"])
def test_headers_in_other_languages(header):
    assert tables(header + " / x,2 / x,3 / y,4 / y,4 / x,2") == {"all": {7: 1, 8: 1}}


def test_a_lumped_observation_stays_with_its_own_group():
    with pytest.warns(UserWarning, match="1 of 2"):
        samples = read("zone,claims / a,1 / a,3 / b,5+ / b,-1", column="claims", by="zone")
    assert samples["a"].lumped_at is None


def test_observations_keep_their_zeros_in_every_group():
    samples = read("id,zone,claims / 1,a,0 / 2,a,2 / 3,b,1 / 4,b,NA / 5,,1", column="claims", by="zone")
    found = {name: (sample.zeros, sample.frequencies) for name, sample in samples.items()}
    assert found == {"a": (1, {2: 1}), "b": (0, {1: 1}), "(blank)": (0, {1: 1})}
    assert read("species,A,B / oak,0,1 / ash,2,1", column="A")["all"].zeros is None


def test_a_table_can_be_grouped_and_trimmed():
    text = "site,zone,oak,ash,rain / s1,a,1,0,700 / s2,a,2,1,800 / s3,b,1,1,650"
    assert tables(text, by="zone", ignore="rain") == {"a": {1: 1, 3: 1}, "b": {1: 2}}


def test_a_few_named_rows_of_a_bare_r_matrix_are_samples_with_a_warning():
    counts = np.random.default_rng(0).geometric(0.3, (3, 30))
    lines = [",".join([name, *map(str, row)]) for name, row in zip("ABC", counts, strict=True)]
    samples = read(" / ".join(["".join(f",V{n}" for n in range(1, 31)), *lines]))
    assert {name: sample.observed for name, sample in samples.items()} == {"A": 30, "B": 30, "C": 30}
    assert "far fewer" in " ".join(samples["A"].warnings)


def test_a_total_with_a_stray_zero_is_offered_before_its_parts():
    rng = np.random.default_rng(0)
    males, females = rng.geometric(0.6, (2, 300)) - 1
    males[(males + females == 0) & (np.arange(300) > 0)] = 1
    males[0] = females[0] = 0
    rows = [f"{rng.choice(LATIN)},{m},{f},{m + f}" for m, f in zip(males, females, strict=True)]
    with pytest.raises(AmbiguousDataError) as caught:
        read(" / ".join(["laji,koiraat,naaraat,kaikki", *rows]))
    offered = [options["count_column"] for _, options in caught.value.choices if "count_column" in options]
    assert offered[0] == "kaikki"


def test_a_stated_class_that_never_recurs_may_head_a_table_or_label_rows():
    with pytest.raises(AmbiguousDataError) as caught:
        read("who,north,south / a,1,2 / b,1,0", class_column="who")
    found = [tables("who,north,south / a,1,2 / b,1,0", **{"class_column": "who"} | x) for _, x in caught.value.choices]
    assert (found[0], {"all": {1: 2}} in found) == ({"north": {1: 2}, "south": {2: 1}}, True)


def test_variants_are_not_merged_by_their_taxonomy():
    text = ",Genus,Species,S1,S2 / a1,Acer,NA,1,2 / a2,Acer,NA,1,0 / a3,Acer,alba,3,1"
    expected = {"S1": {1: 2, 3: 1}, "S2": {1: 1, 2: 1}}
    assert tables(text) == tables("Feature ID,Taxon,S1,S2 / a1,Acer,1,2 / a2,Acer,1,0 / a3,Pinus,3,1") == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species,legs,eggs / x,2,1 / x,2,3 / y,4,1 / y,4,1 / x,2,2", {"all": {2: 1, 3: 1}}),
        ("species,size / x,2 / x,3 / y,4 / y,4 / x,2", {"all": {2: 1, 3: 1}}),
        ("count,reason / 1,a / 1,a / 2,b / 1,b / 3,a", {"all": {1: 3, 2: 1, 3: 1}}),
        ("policy,claims,drivers / " + " / ".join(f"P{i},{i % 2},{1 + i % 3}" for i in range(30)), {"all": {1: 15}}),
        ("site,plot,species / a,p,x / a,q,x / b,p,y / b,q,x", {"a": {2: 1}, "b": {1: 2}}),
        ("name,rank,reads / A,genus,9 / A a,species,5 / A b,species,4", {"all": {4: 1, 5: 1}}),
        ("species,north,wing / oak,1,61 / ash,2,70 / elm,1,66", {"north": {1: 2, 2: 1}}),
        ("Freq,Var1, / 27,1,1 / 15,2,2 / 8,3,3 / 2,5,4", {"all": {1: 27, 2: 15, 3: 8, 5: 2}}),
        ("A,abundance,B / 9,1,8 / 4,2,3 / 1,3,1", {"A": {1: 9, 2: 4, 3: 1}, "B": {1: 8, 2: 3, 3: 1}}),
        ("18 1 43 2 16 3 8 4 6", {"all": {1: 43, 2: 16, 3: 8, 4: 6}}),
        (",A,B / effort,9,9 / " + " / ".join(f"{name},1,2" for name in LATIN), {"A": {1: 8}, "B": {2: 8}}),
        ("1 / 10 / 101 / 1100 / 1", {"all": {1: 3, 2: 2}}),
    ],
)
def test_a_doubt_offers_readings_that_all_work_and_include_the_true_one(text, expected):
    with pytest.raises(AmbiguousDataError) as caught:
        read(text)
    assert expected in [tables(text, **options) for _, options in caught.value.choices]
    assert " different in " in caught.value.columns[0]


@pytest.mark.parametrize(
    ("text", "options", "expected", "occasions"),
    [
        ("0101 / 0100 / 0000 / 1000", {}, {1: 2, 2: 1}, 4),
        ("ch,sex / 0A0B,f / 0.0A,m", {}, {1: 1, 2: 1}, 4),
        ("011 5 / 010 7", {}, {1: 7, 2: 5}, 3),
        ("police,clinic,court,count / 1,0,0,9 / 1,1,0,4 / 0,1,1,2", {}, {1: 9, 2: 6}, 3),
        ("1,0,0 / 1,1,0 / 0,0,1", {"layout": "histories"}, {1: 2, 2: 1}, 3),
        ("species,A,B,C / " + " / ".join(f"{x},1,{i % 2},0" for i, x in enumerate(LATIN)), {}, {1: 4, 2: 4}, 3),
        (
            f"site,{','.join(LATIN)} / " + " / ".join(f"{x},1,0,0,0,0,0,0,{int(x < 'b')}" for x in "abc"),
            {},
            {1: 1, 3: 1},
            3,
        ),
        ("site,species / a,x / b,x / b,y", {"pool": True}, {1: 1, 2: 1}, 2),
        ("site,species / a,x / a,x / b,x / c,y", {"layout": "incidence"}, {1: 1, 2: 1}, 3),
        ("9 / 4 / 1 / 1", {"layout": "incidence"}, {1: 2, 4: 1}, 9),
        (",A,B / x,2,1 / y,0,1 / nT,5,4", {"pool": True}, {1: 1, 3: 1}, 9),
        ("site,nT,oak,ash / A,7,3,1", {}, {1: 1, 3: 1}, 7),
        ("18 1 43 2 16", {"layout": "frequencies"}, {1: 43, 2: 16}, 18),
        ("/* groups=1 */ / 101 2 0.5; / 010 -3 1.5;", {}, {1: 3, 2: 2}, 3),
        ("101 2 0; / 010 0 3;", {"pool": True}, {1: 3, 2: 2}, 3),
    ],
)
def test_occasions(text, options, expected, occasions):
    (sample,) = read(text, **options).values()
    assert (sample.frequencies, sample.occasions) == (expected, occasions)


@pytest.mark.parametrize("kind", [bool, int])
def test_occasions_of_arrays(kind):
    marks = np.array([[1, 0, 1], [0, 0, 1]], kind)
    histories, presences = (as_samples(marks, layout=layout)["all"] for layout in ("histories", "incidence"))
    assert (histories.frequencies, histories.occasions) == ({1: 1, 2: 1}, 3)
    assert (presences.frequencies, presences.occasions) == ({1: 1, 2: 1}, 2)
    assert as_samples([9, 4, 1], layout="incidence")["all"].occasions == 9


@pytest.mark.parametrize("short", [False, True])
def test_any_valid_csv_is_read(short):
    rng = np.random.default_rng(0)
    for _ in range(100):
        names = rng.choice(LATIN[:3], rng.integers(6, 20)).tolist()
        notes = ["".join(rng.choice(list('ab1 ,;|\t"#\n'), size)) for size in rng.geometric(0.3, len(names)) - 1]
        rows = [[name, "x", note] if note or not short else [name] for name, note in zip(names, notes, strict=True)]
        csv.writer(text := io.StringIO()).writerows([["species", "place", "note"], *rows])
        assert read_abundances(io.StringIO(text.getvalue()))["all"].frequencies == Counter(Counter(names).values())


def test_columns_named_for_habitats_are_samples_only_if_they_hold_abundances():
    rng = np.random.default_rng(0)
    names = [first + second + "ash" for first in "bcdfgh" for second in "aeiou"]

    def table(header, numbers):
        return io.StringIO(pd.DataFrame(numbers, pd.Index(names, name="name"), header).to_csv())

    counts = rng.geometric(0.3, (30, 2)) - 1
    found = read_abundances(table(["forest", "meadow"], counts))
    assert found["meadow"].frequencies == Counter(counts[counts[:, 1] > 0, 1].tolist())
    for header, numbers in ((["goals", "assists"], counts), (["before", "after"], rng.integers(60, 90, (30, 2)))):
        with pytest.raises(AmbiguousDataError):
            read_abundances(table(header, numbers))


def test_widely_spread_counts_are_a_sample_though_their_mean_is_near_their_median():
    def table(column):
        return "species,cane,verge / " + " / ".join(f"sp{i},{i % 3},{count}" for i, count in enumerate(column))

    spread, even = [1, 2, 2, 3, 3, 7, 7, 8, 9, 12, 17, 22], [1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13]
    assert tables(table(spread))["verge"] == Counter(spread)
    with pytest.raises(AmbiguousDataError, match="do not look like counts in column 'verge'"):
        read(table(even))
