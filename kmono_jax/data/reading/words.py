"""What the names of columns and rows say about their role."""

import re
from collections.abc import Sequence
from functools import lru_cache

_UNITS = (
    "species|class(es)?|otus?|z?otus?|asvs?|taxa|taxon|types?|words?|k ?mers?|genes?|clones?|clonotypes?"
    "|features?|strains?|sequences?|variants?"
)
_MEMBERS = "individuals?|people|persons?|users?|animals?|patients?|cases?|units?|subjects?"
_NUMBER_OF = "(n|no|nr|num|number|count|distinct)( of)? ?"
_EVENTS = "times( \\w+)?|captures?|sightings?|visits?|episodes?|contacts?|occurrences?|detections?|copies"
_ID = "( ?(id|name|code|no|number|label))?"
_MEMBER = f"(individual|person|user|animal|patient|subject){_ID}"
_ASIDE = (
    "confidence|percent(age)?|pct|proportion|cum(ulative)?( \\w+)?|rel(ative)? \\w+|notes?|comments?|remarks?"
    "|num ?otus|(ncbi )?tax(onomy)? ?id"
)
_MEASURES = (
    "year|month|date|time|timestamp|lat|latitude|lon|lng|longitude|easting|northing|elev|elevation|altitude|depth"
    "|ph|temp|temperature|salinity|age|sex|gender|len|length|width|height|weight|wt|mass|biomass|diameter|dbh"
    "|area|volume|distance|duration|effort|price|income|score"
)
_COVER = "(cover(age)?|deckung|recouvrement|cobertura|copertura|bedekking|pokry|täckning|dækning|dekning|peittäv)\\w*"

_ROLES = {
    # The j and the S_j of a frequency table.
    "abundance": (
        f"abundances?( class)?|[jkmr]|({_NUMBER_OF})?({_EVENTS})|multiplicity|coverage|depth|duplication group count"
    ),
    "classes": (
        f"classes|vm|[sfn] ?[jkrix]|{_NUMBER_OF}({_UNITS})|({_UNITS}) count|richness"
        "|freq(uency)? of freq(uenc(y|ies))?|count of counts"
    ),
    "count": (
        f"counts?|freq|frequency|frequencies|abundances?|n|number|total|({_NUMBER_OF})?(reads|{_MEMBERS})"
        f"|({_NUMBER_OF})?({_EVENTS})|read count|size|tally|quantity|anzahl|aantal|antal|effectif|cantidad"
        "|individu(en|s|os)|abundanz|abondance|abundancia"
    ),
    "events": f"({_NUMBER_OF})?({_EVENTS})",
    "neutral": "var ?\\d|v\\d|x|y|i|f|values?|index|observations?|obs|data",
    "class": f"({_UNITS}|sp|spp|lemma|token|term|barcode|scientific|common|latin|esp[eéè]c(e|ie)s?|soort){_ID}",
    "word": "words?|lemma|token|term",
    # These may count or name classes, but often mean something else.
    "vague": f"size|total|(types?|class|features?|sequences?|barcode|variants?|term){_ID}",
    "identifier": f"id|name|label|item|category|code|tag|{_MEMBER}",
    "member": _MEMBER,
    "row number": "|unnamed 0|row|rows|row ?names?|rank|no|nr",
    "sample": (
        f"(samples?|sites?|plots?|stations?|groups?|quadrats?|transects?|locations?|library|community"
        f"|assemblage|habitat|document){_ID}"
    ),
    # Never a class, though a sample may be called so.
    "design": f"(treatment|trt|block|rep|replicate|subplot|trap|batch|plate|day|week|season|session|occasion){_ID}",
    "taxonomy": "taxonomy|(consensus ?)?lineage|domain|kingdom|phylum|order|family|genus|classification",
    "status": "(occurrence ?)?status|presence( absence)?",
    "summary": "status|metrics?|stat(istic)?s?|parameters?",
    "history": "ch|((capture|encounter|detection) ?)?histor(y|ies)",
    "units": "n? ?t|((n|no|num|number)( of)? ?)?(sampling ?units?|occasions|plots|quadrats)|(plot|quadrat)s? no",
    "metadata": f"{_MEASURES}|long|{_ASIDE}",
    "time": "year|date",
    "aside": _ASIDE,
    "total": "(grand |row |column |sub ?)?(totals?|sums?)( \\w+)?|gesamt|summe|somme|totale|totaal|suma",
}
# For a name that has none of those roles, its first or last word may tell.
_PARTS = {
    "key": ".+ (id|key|uuid|code)|(id|record|serial|accession|catalog)( (no|number))?",
    "metadata": f"\\D+ ({_MEASURES}|frac|fraction|percent|pct)|({_MEASURES}|mean|avg|log|percent|pct) \\D+[23]?",
    "counted": f".+ (counts?|reads|freq|frequency|abundance)|({_NUMBER_OF}|freq) .+",
}
# These come on top of any other role.
_HINTS = {
    "clock": "(\\w+ )?(hours?|hr|min(ute)?s?|sec(ond)?s?|ms|julian|doy)",
    "effort": "(\\w+ )?(effort|nights|days|hours|minutes|visits|observers|traps|aufwand|esfuerzo|esforço)( \\w+)?",
    "amount": f"(\\w+ )?((?!coverage){_COVER}|biomass[ae]?|densit(y|é)|braun blanquet|domin)( \\w+)?",
    # What tells individuals apart, or their observers, is no reason to keep their counts apart.
    "attribute": "observers?( \\w+)?|recorde(r|d by)|collector|(life ?)?stage|behaviou?r|sex[eo]|geschlecht",
    "place": (
        "(sitios?|parcelas?|muestras?|amostras?|pontos?|puntos?|transectos?|estaci[oó]n|estação|localidade?|local(ity)?"
        f"|standort|fläche|probe|aufnahme|relev[eé]s?|placettes?|stazione|sito|lokalita|stanowisko|paikka){_ID}"
    ),
    "kind": f"(art|arte[nr]|artname|artnamn|specie|espécies?|gatunek|laji|druh|faj|вид){_ID}",
    "tally": "num|nb|qty|ind|inds|n ind\\w*|abun\\w*|nombre d individus|liczba|počet|määrä|количество",
    "genus": "genus|g[eéê]nero|genere|genre|gattung|geslacht|rodzaj|rod|släkte|slekt|slægt|suku|род",
}
NO_CLASS = "(?i)un(classified|assigned|identified|known|mapped)|not assigned|no hits?|__[a-z_]+|N_[a-z]{8,}|\\*"
_ANY_ROLE = re.compile("|".join([*_ROLES.values(), *_PARTS.values(), *_HINTS.values()]))
_HUMP_OR_UNIT = re.compile(r"(?<=[a-z])(?=[A-Z][a-z]|ID$)|(?<=\w) [(\[].*[)\]]$")
_PUNCTUATION = re.compile(r"[\W_]+")
_CLASS_NAME = re.compile(
    r"(z?otu|asv|sv|sp|spp|spec|species|taxon|taxa|class|gene|word|feature|denovo|clone|cluster|ens[a-z]*g)"
    r"[ ._-]*(\d+|[ ._-]\w+)|[acgt]{20,}|[0-9a-f]{32}|.*\b[dkpcofgs]__.*",
    re.I,
)
_SAMPLE_NAME = re.compile(
    r"(sample|site|plot|station|quadrat|transect|rep|lib|subject|patient|doc)"
    r"([ ._-]*\d+\w*|[ ._-]*[a-rt-z]|[ ._-]\w+)|s[._-]?\d+|[sed]r[rs]\d+",
    re.I,
)
# Samples are often called so, but so are measurements, and the numbers have to tell.
CONDITIONS = re.compile(
    r"(north|south|east|west)(ern)?|upper|lower|(up|down)stream|spring|summer|autumn|fall|winter|before|after|control"
    r"|(un)?(treated|burned|grazed|logged|disturbed)|forest|woodland|meadow|grassland|pasture|wetland|marsh|pond|lake"
    r"|river|stream|reef|urban|rural|canopy|understor[e]?y|edge|interior|soil|sediment|gut|skin|oral|healthy|tumou?r",
    re.I,
)
_LATIN = re.compile(r"[A-Z][a-z]{2,}[ ._]([a-z]{2,}(a|ae|um|us|is|i|ens|ans|des|or|on|x)|spp?)\b.*")
_TAXON = re.compile(r"[A-Z][a-z]*\.?[ ._]+[a-z]{2}.*|[A-Z][a-z]+(ae|ales|era|oda)")
_ENDING = "([aeiox]|[aeiouns]s|[aeou][mnr]|[acp]s|[au]l)"
_EPITHET = re.compile(rf"([a-z][a-z-]+{_ENDING}|io)( .*)?|(sp|spp|cf|aff)\b.*|sp\d+")
_ONE_LATIN_WORD = re.compile(rf"[A-Z][a-z]+{_ENDING}")
_BINOMIAL = re.compile(rf"[A-Z][a-z]*\.?[ ._]+([x\u00d7] ?|\(\w+\) )?({_EPITHET.pattern})([._].*)?")
_HIGHER_TAXON = re.compile(r"[A-Z][a-z]+(aceae|idae|inae|ales|ptera|poda|phyta|chaeta|oidea)")
_UNIDENTIFIED = re.compile(
    r"(.*[ ._])?(spp|indet|indetermin\w+|undet|unid|unidentified|unbestimmt\w*|n[oaã]+ identificad\w+)\b\.?( \D*)?"
    r"|\S+[ ._]+(sp|spec)\.?|(unknown|unk\.?) \D+",
    re.I,
)
_TOTAL = re.compile(r"total|summe|gesamt|\bsum\b|\b(sum+a|som+[ae])\b|totaal", re.I)
DATE_OR_TIME = re.compile(
    r"\d{1,4}[-/. ](\d{1,2}|[^\W\d]{3,9}\.?)[-/. ]\d{1,4}([ T,].*)?|\d{1,2}:\d\d.*|(19|20)\d\d[-/]\d\d"
    r"|(19|20)\d\d(\d{4})?|\d{1,2}[-/ ][A-Za-z]{3}|[A-Za-z]{3,9} \d{1,2},? \d{4}.*"
    r"|(?i:jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sep(tem)?|oct[o]?|nov(em)?|dec(em)?)(ber)?)"
)
_CODE = re.compile(r".*\d.*|[A-Z]{1,3}")
_DIGITS = re.compile(r"\d\d+")


def roles(name: str) -> frozenset[str]:
    """The roles that a header could stand for, whatever its case, punctuation and unit in brackets."""
    return _roles(_DIGITS.sub("11", name[:60]))  # OTU10 to OTU99999 are judged once


@lru_cache(4096)
def _roles(name: str) -> frozenset[str]:
    spaced = _HUMP_OR_UNIT.sub(" ", name).lower().replace("%", " percent ").replace("# of", "n")
    plain = _PUNCTUATION.sub(" ", spaced).strip()
    if not _ANY_ROLE.fullmatch(plain):
        return frozenset()
    found = [role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)]
    found = found or [role for role, pattern in _PARTS.items() if re.fullmatch(pattern, plain)][:1]
    return frozenset(found + [role for role, pattern in _HINTS.items() if re.fullmatch(pattern, plain)])


def means(name: str, *wanted: str) -> bool:
    return not roles(name).isdisjoint(wanted)


def is_known(name: str) -> bool:
    return bool(name and (roles(name) or _SAMPLE_NAME.fullmatch(name) or _CLASS_NAME.fullmatch(name)))


def are_latin(names: Sequence[str]) -> bool:
    return _mostly(_LATIN, names)


def is_latin(name: str) -> bool:
    return bool(_LATIN.fullmatch(name[:500]))


def could_be_taxon(name: str) -> bool:
    """Whether a name has the form and the endings of a Latin one, of any rank."""
    return could_be_binomial(name) or is_latin(name) or bool(_ONE_LATIN_WORD.fullmatch(name))


def could_be_binomial(name: str) -> bool:
    return bool(_BINOMIAL.fullmatch(name[:500]))


def is_higher_taxon(name: str) -> bool:
    return bool(_HIGHER_TAXON.fullmatch(name))


def is_unidentified(name: str) -> bool:
    """`Carex sp.` or `Indet.`, but not `Carex sp. 2`, which is one species without a name."""
    return len(name) < 200 and bool(_UNIDENTIFIED.fullmatch(name))


def are_genera(names: Sequence[str]) -> bool:
    return 5 * sum(name.isalpha() and name.istitle() for name in names) >= 4 * len(names) > 0


def are_epithets(names: Sequence[str]) -> bool:
    return 10 * sum(bool(_EPITHET.fullmatch(name)) for name in names) >= 7 * len(names) > 0


def have_latin_endings(names: Sequence[str]) -> bool:
    return 10 * sum(bool(_ONE_LATIN_WORD.fullmatch(name)) for name in names) >= 7 * len(names) > 0


def has_total(name: str) -> bool:
    return bool(_TOTAL.search(name))


def are_numbered(names: Sequence[str]) -> bool:
    """Whether many names share a few stems and differ in their numbers, as Oak1, Oak2 and Yew1 do."""
    return 2 * len({re.sub(r"\d+|^[IVX]+[a-e]?$", "", name) for name in names}) <= len(names)


def are_classes(names: Sequence[str]) -> bool:
    return _mostly(_CLASS_NAME, names) or are_latin(names)


def are_samples(names: Sequence[str]) -> bool:
    return _mostly(_SAMPLE_NAME, names)


def are_family(names: Sequence[str], or_samples: bool) -> bool:
    """Whether columns are named alike: as classes, or else as samples or by codes."""
    return are_classes(names) or (or_samples and (are_samples(names) or _mostly(_CODE, names)))


def is_code(name: str) -> bool:
    return bool(_CODE.fullmatch(name) or _SAMPLE_NAME.fullmatch(name))


def is_class_like(name: str) -> bool:
    return bool(_CLASS_NAME.fullmatch(name[:500]) or _TAXON.fullmatch(name[:500]))


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    some = names[:200]
    return 2 * sum(bool(pattern.fullmatch(name[:500])) for name in some) > len(some)
