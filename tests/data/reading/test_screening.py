"""Hand-made tables: rows and columns that are no class, and rows that must not be added up.

Each holds the same 24 classes in every sample. The words are mostly in no list of ours.
"""

import csv
import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from kmono_jax.data import AmbiguousDataError, as_samples, read_abundances

GENERA = [
    "Acer",
    "Betula",
    "Carex",
    "Dactylis",
    "Erica",
    "Festuca",
    "Galium",
    "Hedera",
    "Ilex",
    "Juncus",
    "Knautia",
    "Lotus",
]
GENERA += [
    "Malva",
    "Nardus",
    "Ononis",
    "Poa",
    "Quercus",
    "Rosa",
    "Salix",
    "Trifolium",
    "Urtica",
    "Vicia",
    "Viola",
    "Zostera",
]
EPITHETS = ["alba", "nigra", "rubra", "minor", "major", "repens"] * 4
LATIN = [f"{genus} {epithet}" for genus, epithet in zip(GENERA, EPITHETS, strict=True)]
COMMON = [
    "Reh",
    "Fuchs",
    "Dachs",
    "Amsel",
    "Meise",
    "Buchfink",
    "Drossel",
    "Igel",
    "Feldhase",
    "Iltis",
    "Hermelin",
    "Wildschwein",
]
COMMON += [
    "Rothirsch",
    "Häher",
    "Star",
    "Elster",
    "Kleiber",
    "Waldkauz",
    "Uhu",
    "Biber",
    "Luchs",
    "Wolf",
    "Otter",
    "Marder",
]
COUNTS = [15, 8, 5, 4, 3, 3] + [2] * 6 + [1] * 12
TRUTH = Counter(COUNTS)

ONE = list(zip(LATIN, COUNTS, strict=True))
TWO = list(zip(LATIN, COUNTS, COUNTS[::-1], strict=True))
FOUR = [(*row, *row[1:]) for row in TWO]
SPLIT = list(zip(GENERA, EPITHETS, COUNTS, strict=True))
PLOTS = [(forest, plot, *row) for forest in ("Nord", "Süd") for plot in (1, 2) for row in ONE]
# Twelve sites by 24 species, half of which are absent from each.
RNG = np.random.default_rng(1)
SITES = np.array([RNG.permutation(COUNTS) * (RNG.random(24) < 0.5) for _ in range(12)])


def table(header, *rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return f"{header}\n{text.getvalue()}"


def read(text, **options):
    return read_abundances(io.StringIO(text), **options)


def offers(text, **options):
    with pytest.raises(AmbiguousDataError) as caught:
        read(text, **options)
    return [read(text, **options | more) for _, more in caught.value.choices]


def frequencies(samples):
    return [sample.frequencies for sample in samples.values()]


READ_AT_ONCE = {
    "subtotals and a grand total": (
        table("Laji,A,B", *TWO[:12], ("Puut", 50, 12), *TWO[12:], ("Ruohot", 12, 50), ("Kaikki", 62, 62)),
        2,
    ),
    "a column of totals": (table("Gatunek,A,B,Razem", *[(*row, row[1] + row[2]) for row in TWO]), 2),
    "merged header cells": (table(",Wald,,Wiese,\nArt,1,2,1,2", *FOUR), 4),
    "two rows of words": (table("Ort,Wald,Wald,Wiese,Wiese\nArt,Mai,Juni,Mai,Juni", *FOUR), 4),
    "years below places": (table("Art,Wald,Wald,Wiese,Wiese\n,2019,2020,2019,2020", *FOUR), 4),
    "two header rows, with the names last": (table("A,A,B,B,\n1,2,1,2,Art", *[(*row[1:], row[0]) for row in FOUR]), 4),
    "genus and epithet": (table("Nem,Faj,N", *SPLIT), 1),
    "epithet and genus": (table("Especie,Genero,N", *[(b, a, n) for a, b, n in SPLIT]), 1),
    "individuals by genus and epithet": (table("Gattung,Art", *[(a, b) for a, b, n in SPLIT for _ in range(n)]), 1),
    "records with an id and a date": (
        table(
            "nr,Datum,Art,Anzahl",
            *[(f"r{i}", f"{i % 9 + 1}.5.2021", x, 1) for i, x in enumerate(np.repeat(LATIN, COUNTS))],
        ),
        1,
    ),
}
ASKED = {
    "effort": (table("Art,Nord,Süd", ("Fallennächte", 120, 95), *TWO), 2),
    "effort that looks Latin": (table("Especie,Norte,Sur", ("Noches trampa", 120, 95), *TWO), 2),
    "effort at the foot": (table("Espèce,Nord,Sud", *TWO, ("Durée (h)", 6, 5)), 2),
    "effort among common names": (
        table("Art,Nord,Süd", ("Fallennächte", 120, 95), *zip(COMMON, COUNTS, COUNTS[::-1], strict=True)),
        2,
    ),
    "site variables": (table("Art,A,B", ("Höhe", 420, 950), ("pH", 5.5, 6.1), ("Neigung", 3, 12), *TWO), 2),
    "rows of text": (table("species,A,B", ("Tag", "2021-05-01", "2021-05-03"), ("Biotop", "Wald", "Heide"), *TWO), 2),
    "the number of species": (table("Art,A,B", *TWO, ("Artenzahl", 24, 24)), 2),
    "a second header below units": (table(",A,A,B,B\n,n,n,n,n\nFaj,1,2,1,2", *FOUR), 4),
    "subtotals in one column": (table("Art,N", *ONE[:12], ("Bäume", 50), *ONE[12:], ("Kräuter", 12)), 1),
    "headings with sums": (table("Art,N", ("Bäume", 50), *ONE[:12], ("Kräuter", 12), *ONE[12:]), 1),
    "a total": (table("Gatunek,Liczba", *ONE, ("Razem", 62)), 1),
    "a total for each site": (
        table("site,species,count", *[(site, *row) for site in "AB" for row in (*ONE, ("Yhteensä", 62))]),
        2,
    ),
    "a name in capitals": (table("GENERO,ESPECIE,N", *[(a.upper(), b.upper(), n) for a, b, n in SPLIT]), 1),
    "plots of two forests": (table("Wald,Plot,Art,Anzahl", *PLOTS), 4),
    "plots under an unknown header": (table("Wald,Fläche,Art,Anzahl", *PLOTS), 4),
    "the forest last": (table("Plot,Art,Anzahl,Wald", *[(*row[1:], row[0]) for row in PLOTS]), 4),
    "individuals in plots": (table("Wald,Plot,Art", *[row[:3] for row in PLOTS for _ in range(row[3])]), 4),
    "ranks": (table("nombre,rango,N", *[(x, "especie", n) for x, n in ONE], ("Carex", "género", 3)), 1),
    "a long table": (
        table(
            "Paikka,Laji,Yksilöitä", *[(p, *row) for p in ("Ylä", "Ala") for row in zip(COMMON, COUNTS, strict=True)]
        ),
        2,
    ),
    "lists of names side by side": (table("A,B", *zip(*[np.repeat(LATIN, COUNTS)] * 2, strict=True)), 2),
    "lists padded with NA": (
        table("Wald,Wiese,Moor", *zip([*COUNTS, "NA"], [*COUNTS[::-1], "NA"], [0, *COUNTS], strict=True)),
        3,
    ),
}


@pytest.mark.parametrize("kind", READ_AT_ONCE)
def test_what_leaves_no_doubt_is_read(kind):
    text, samples = READ_AT_ONCE[kind]
    assert frequencies(read(text)) == [TRUTH] * samples


@pytest.mark.parametrize("kind", ASKED)
def test_the_first_offer_is_the_true_reading(kind):
    text, samples = ASKED[kind]
    assert frequencies(offers(text)[0]) == [TRUTH] * samples


def test_a_row_that_was_doubted_can_be_counted():
    assert [samples["Nord"].largest for samples in offers(ASKED["effort"][0])[:2]] == [15, 120]


@pytest.mark.parametrize(
    ("header", "before", "after"),
    [
        (["site", "Pastoreo", "Sombra", *LATIN], True, False),
        (["site", *LATIN, "Pastoreo", "Sombra"], False, True),
        (["site", "alt", "flow", *(name[:3].upper() for name in COMMON)], True, False),
    ],
)
def test_site_variables_beside_the_species(header, before, after):
    variables = [[i % 2, i % 3 + 1] if "Sombra" in header else [900 - 40 * i, i % 3 + 1] for i in range(12)]
    rows = [(f"s{i}", *variables[i] * before, *SITES[i], *variables[i] * after) for i in range(12)]
    assert frequencies(offers(table(",".join(header), *rows))[0]) == [Counter(row[row > 0]) for row in SITES]


def test_the_question_about_sides_uses_the_names_and_puts_the_likelier_first():
    text = table(",".join(["", *(name[:3].upper() for name in COMMON)]), *((i, *row) for i, row in enumerate(SITES, 1)))
    with pytest.raises(AmbiguousDataError, match=r"Are REH, FUC, DAC, \.\.\. species or sites\?\n") as caught:
        read(text)
    assert caught.value.choices[0][1] == {"samples_in": "rows"}


def test_times_and_row_numbers_are_never_offered_as_counts():
    rng = np.random.default_rng(0)
    animals = rng.permutation(np.repeat(COMMON, COUNTS))
    rows = [(i, f"c{i % 3}", *rng.integers(0, [24, 60, 60]), animal) for i, animal in enumerate(animals, 1)]
    with pytest.raises(AmbiguousDataError) as caught:
        read(table("rivi,kamera,tunti,minuutti,sekunti,eläin", *rows))
    assert caught.value.choices[0][1]["class_column"] == "eläin"
    assert not any("count_column" in options for _, options in caught.value.choices)


def test_sites_beside_the_epithets_of_one_genus_are_no_genera():
    islands = ["Isabela", "Floreana", "Pinta", "Genovesa", "Marchena"]
    rows = [(island, finch, 2) for island in islands for finch in ("fortis", "scandens", "fuliginosa", "conirostris")]
    assert read(table("Isla,Especie,N", *rows), class_column="Especie")["all"].frequencies == {10: 4}


def test_unidentified_names_are_counted_and_the_offered_option_drops_them():
    text = table("species,count", *ONE, ("Carex sp.", 1), ("Poaceae", 2), ("Indet.", 1), ("Carex sp. 2", 7))
    sample = read(text)["all"]
    assert sample.observed == 28
    assert 'drop=["Carex sp.", "Indet.", "Poaceae"]' in sample.warnings[0]
    kept = read(text, drop=["* SP.", "Indet.", "Poaceae"])["all"]
    assert (kept.frequencies, kept.warnings) == (TRUTH + Counter([7]), ())


def test_drop_also_takes_classes_that_are_columns_and_says_what_it_did_not_find():
    frame = pd.DataFrame([[1, 2, 9]], ["site1"], ["Acer alba", "Poa nigra", "Poa sp."])
    sample = as_samples(frame, drop=["* sp.", "Rosa*"])["site1"]
    assert sample.frequencies == {1: 1, 2: 1}
    assert "No row or column is called 'Rosa*'" in sample.warnings[0]


def test_na_is_a_word_in_a_text_of_any_language_but_no_species():
    assert read("\n".join(["der", "die", "und", "in", "zu", "der", "NA", "der", "die", "Haus"]))["all"].observed == 7
    assert read("species\noak\nNA\noak\nash")["all"].observed == 2


def test_na_in_a_table_without_zeros_is_a_class_not_seen():
    rows = [
        (name, *("NA" if count == 0 else count for count in column))
        for name, column in zip(LATIN, SITES.T, strict=True)
    ]
    assert frequencies(read(table("species," + ",".join("ABCDEFGHIJKL"), *rows))) == [Counter(x[x > 0]) for x in SITES]


PRESENCES = Counter((SITES > 0).sum(axis=0))
LONG = [(f"p{i}", name, count) for i, row in enumerate(SITES) for name, count in zip(LATIN, row, strict=True)]


def by_species(cell):
    rows = [(name, *map(cell, column)) for name, column in zip(LATIN, SITES.T, strict=True)]
    return table("Art," + ",".join("ABCDEFGHIJKL"), *rows)


@pytest.mark.parametrize(("yes", "no"), [("x", ""), ("TRUE", "FALSE"), ("ja", "nein"), ("o", ""), ("+", "-")])
def test_marks_of_presence(yes, no):
    (sample,) = read(by_species(lambda count: yes if count else no)).values()
    assert (sample.frequencies, sample.occasions) == (PRESENCES, 12)


@pytest.mark.parametrize(
    "text",
    [
        by_species(int),
        table("plot," + ",".join(LATIN), *((f"p{i}", *row) for i, row in enumerate(SITES))),
        table("plot,species,count", *LONG),
    ],
    ids=["units in columns", "units in rows", "records with zeros"],
)
def test_incidence_turns_counts_into_presences(text):
    (sample,) = read(text, layout="incidence").values()
    assert (sample.frequencies, sample.occasions) == (PRESENCES, 12)


@pytest.mark.parametrize("long", [False, True])
def test_incidence_respects_by(long):
    rows = [("AB"[i // 8], i % 8 + 1, *row) for i, row in enumerate(SITES)]
    text = table("river,point," + ",".join(LATIN), *rows)
    if long:
        text = table(
            "river,point,species,n", *((*row[:2], *pair) for row in rows for pair in zip(LATIN, row[2:], strict=True))
        )
    found = [(one.frequencies, one.occasions) for one in read(text, layout="incidence", by="river").values()]
    sums = [(part > 0).sum(axis=0) for part in (SITES[:8], SITES[8:])]
    assert found == [(Counter(sums[0][sums[0] > 0]), 8), (Counter(sums[1][sums[1] > 0]), 4)]


def test_incidence_takes_a_matrix_of_counts():
    sample = as_samples(SITES, layout="incidence")["all"]
    assert (sample.frequencies, sample.occasions) == (PRESENCES, 12)


@pytest.mark.parametrize(
    "text",
    [
        table("Fläche,Art,Deckung", *(row for row in LONG if row[2])),
        by_species(lambda count: ["", "r", "+", "1", "2", "3"][min(count, 5)]),
        by_species(lambda count: 5 * count),
        by_species(lambda count: count / 8),
    ],
    ids=["by its header", "Braun-Blanquet", "steps of five", "fractions"],
)
def test_cover_is_not_a_count_but_shows_presence(text):
    (sample,) = offers(text)[0].values()
    assert (sample.frequencies, sample.occasions) == (PRESENCES, 12)


@pytest.mark.parametrize("samples_in", ["rows", "columns"])
def test_a_species_that_leads_in_every_plot_is_no_number_of_units(samples_in):
    frame = pd.DataFrame([[12, 3, 0], [8, 0, 2], [15, 4, 0]], ["P1", "P2", "P3"], ["oak", "ash", "elm"])
    (sample,) = as_samples(
        frame if samples_in == "rows" else frame.T, layout="incidence", samples_in=samples_in
    ).values()
    assert (sample.frequencies, sample.occasions) == ({1: 1, 2: 1, 3: 1}, 3)


def test_a_flag_is_no_count_though_it_is_the_only_number():
    rows = [(f"{i:032x}", "D01", "W", name, int(i == 3)) for i, name in enumerate(np.repeat(LATIN, COUNTS))]
    assert [TRUTH] in map(frequencies, offers(table("uid,domain,corner,species,duplicateQF", *rows)))
