"""The tables of named programs, as rows of data: the columns that give one away, and their roles."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.layouts.preparing import check_chains, columns_called, with_species_filled_in
from kmono_jax.data.reading.options import Layout
from kmono_jax.data.reading.roles.questions import ask
from kmono_jax.data.reading.roles.rows import leave_out
from kmono_jax.data.reading.roles.table import Table


@dataclass(frozen=True)
class Format:
    """Columns are named in lower case without punctuation. Spaces part them, `a|b` is the first that has values,
    and a pattern in brackets stands for all the columns that it matches.

    Attributes:
        signature: the columns that give the format away.
        classes, count, by, distinct: the roles. Without `classes` each row is a class.
        keep: a default for `where`.
        drop: patterns of rows that are no class.
        uncounted: matches a count that only says "present".
        stem: matches the part of a name that is the class.
        shared: rows that have one value in this column report the same individuals.
        kinds: the values of this column are kinds of record, which must not be added up.
        prepare: what only this format needs done to the table.
    """

    name: str
    signature: str
    classes: str = ""
    count: str = ""
    by: str = ""
    distinct: str = ""
    keep: dict[str, Any] = field(default_factory=dict)
    drop: dict[str, str] = field(default_factory=dict)
    uncounted: str | None = None
    stem: str = ""
    shared: str = ""
    kinds: str = ""
    layout: Layout | None = None
    prepare: Callable[[Table], Table] | None = None


_AIRR, _REPERTOIRE = "AIRR rearrangements", "repertoireid|sampleid"
_CLONE, _COPIES = "cloneid|clone", "umicount|duplicatecount|dupcount"
_receptors = partial(Format, prepare=check_chains)
_darwin = partial(Format, "Darwin Core occurrences", classes="species|scientificname", prepare=with_species_filled_in)
_TEMPLATES = "templates|counttemplatesreads|counttemplates|countreads|count|seqreads|reads|copy"
_MOLECULES = "uniquemoleculecount|uniqueumicount|uniquetagcountmolecule|clonecount|readcount"
_BIRDS: dict[str, Any] = {
    "drop": {"scientificname": r"\S+ \S*/.*|\S*/.*|.* sp\..*|.* x .*"},
    "uncounted": "X",
    "stem": r"\S+ \S+",
}
FORMATS = (
    Format("a Kraken report", "reads directreads rank taxid", "taxid", "reads", keep={"rank": "S"}),
    Format(
        "combined Kraken reports", "totall totlvl lvltype taxid", "taxid", "((?!totall).+all)",
        keep={"lvltype": "S"},
    ),
    Format("a KrakenUniq report", "reads taxreads rank taxid", "taxid", "reads", keep={"rank": "species"}),
    Format("a Bracken table", "taxonomyid newestreads", "taxonomyid", "newestreads", "sample|sampleid"),
    Format("a Kaiju table", "file taxonid taxonname", "taxonname", "reads", "file", drop={"taxonid": "NA|0|10239"}),
    _receptors("MiXCR clones", "clonefraction|readfraction", count=_MOLECULES, by="sample|sampleid"),
    _receptors("an immunarch repertoire", "clones proportion cdr3nt|cdr3aa", count="clones", by="sample"),
    _receptors("a VDJtools repertoire", "count freq|frequency cdr3nt cdr3aa", count="count", by="sample|sampleid"),
    Format("immunoSEQ data", f"rearrangement|nucleotide aminoacid {_TEMPLATES}", count=_TEMPLATES, by="samplename"),
    Format(_AIRR, "sequenceid vcall cellid|cell", _CLONE, by=_REPERTOIRE, distinct="cellid|cell"),
    _receptors(_AIRR, f"sequenceid vcall {_CLONE} {_COPIES}", _CLONE, _COPIES, _REPERTOIRE),
    _receptors(_AIRR, f"sequenceid vcall {_CLONE}", _CLONE, by=_REPERTOIRE, layout="labels"),
    _receptors(_AIRR, "sequenceid vcall", count=_COPIES, by=_REPERTOIRE),
    Format(
        "10x contigs", "barcode contigid", "rawclonotypeid", by="sample", distinct="barcode",
        drop={"rawclonotypeid": "None", "iscell": "(?i)false"},
    ),
    Format("10x clonotypes", "clonotypeid frequency proportion", count="frequency"),
    Format("an eBird download", "submissionid scientificname count", "scientificname", "count", "location", **_BIRDS),
    Format(
        "the eBird Basic Dataset", "samplingeventidentifier scientificname observationcount", "scientificname",
        "observationcount", shared="groupidentifier", **_BIRDS,
    ),
    Format(
        "Camtrap DP", "observationlevel scientificname count", "scientificname", "count", kinds="observationlevel",
        uncounted="|NA",
    ),
    _darwin("scientificname individualcount", count="individualcount", uncounted="|NA"),
    _darwin(
        "scientificname organismquantity organismquantitytype", count="organismquantity",
        keep={"organismquantitytype": ["individuals", "individual"]},
    ),
    _darwin("scientificname occurrenceid|occurrencestatus|basisofrecord|gbifid"),
    Format("secr's captures", "session id occasion detector|trapid|x", "id", by="session", layout="labels"),
    Format("mothur's tidy table", "label sample|group otu|asv abundance", "otu|asv", "abundance", "label sample|group"),
    # Optical duplicates come from the sequencer and say nothing of the library, so Picard leaves them out.
    Format(
        "Picard's duplicate sets", "setsize|bin allsets", "setsize|bin", "nonopticalsets|allsets",
        layout="frequencies",
    ),
)  # fmt: skip

_KRAKEN_COLUMNS = ["percent", "reads", "direct_reads", "minimizers", "distinct_minimizers", "rank", "taxid", "name"]


def with_named_roles(table: Table) -> Table:
    """The table with the roles of its format as options, wherever the caller has stated none."""
    table = _with_kraken_header(table)
    form = next((one for one in FORMATS if _has_signature(table, one)), None)
    reading = table.reading
    if form is None or reading.layout not in (None, form.layout) or reading.samples_in or reading.column is not None:
        return table
    table = replace(table, reading=replace(reading, form=form.name))
    classes = table.stated("class_column") or columns_called(table, form.classes)
    counts_unstated = reading.count_column is None and reading.distinct is None
    counts = columns_called(table, form.count) if counts_unstated else []
    if not classes and (form.classes or (counts_unstated and form.count and not counts)):
        raise ask(table, f"holds {form.name}, but not the column that gives its clones or counts", records=True)
    reading.details.insert(0, form.name)
    _check_kinds(table, form)
    if form.prepare:
        table = form.prepare(table)
    table = _only_classes(table, form, classes)
    if form.uncounted is not None and counts:
        table = _with_presences_counted(table, counts[0], form.uncounted)

    by = _sample_columns(table, form)
    roles = {"class_column": classes, "by": table.stated("by") or by, "count_column": counts}
    if counts_unstated:
        roles["distinct"] = columns_called(table, form.distinct)
    options: dict[str, Any] = {name: table.keys(columns) for name, columns in roles.items() if columns}
    if reading.pool and len(by) > 1 and roles["by"] == by:
        # Each of mothur's cut-offs clusters the same reads anew, so groups are pooled within a label only.
        table = table.rewritten(by[-1], lambda _: "pooled")
        options["pool"] = False
    options |= {"where": _where(table, form), "layout": form.layout}
    return replace(table, reading=replace(table.reading, **options))


def _has_signature(table: Table, form: Format) -> bool:
    return len(columns_called(table, form.signature)) == len(form.signature.split())


def _sample_columns(table: Table, form: Format) -> list[int]:
    if table.reading.class_column:
        return []
    found = columns_called(table, form.by)
    return [j for j in found if len(found) > 1 or table.means(j, "sample") or table.distinct(j) > 1]


def _where(table: Table, form: Format) -> dict[Any, Any]:
    stated = table.stated("where")
    kept = {j: value for name, value in form.keep.items() for j in columns_called(table, name) if j not in stated}
    return {table.key(j): value for j, value in kept.items()} | dict(table.reading.where or {})


def _check_kinds(table: Table, form: Format) -> None:
    for j in columns_called(table, form.kinds):
        kinds, where = sorted(table.some_levels(j)), dict(table.reading.where or {})
        if len(kinds) > 1 and j not in table.stated("where") + table.stated("by"):
            choices = [(f"only the rows of {shown(kind)}", {"where": where | {table.key(j): kind}}) for kind in kinds]
            doubt = f"has {' and '.join(kinds)} rows, which record the same individuals. Which should be counted?"
            raise ask(table, doubt, *choices)


def _only_classes(table: Table, form: Format, classes: list[int]) -> Table:
    """Without the rows that are no class or that repeat others, and with names cut to the class."""
    for name, pattern in form.drop.items():
        for j in set(columns_called(table, name)) - set(table.stated("where")):
            table = leave_out(table, table.matches(j, pattern), f"of {form.name} that are no class", *classes[:1])
    if form.stem and table.reading.class_column is None:
        table = table.rewritten(classes[0], lambda text: stem[0] if (stem := re.match(form.stem, text)) else text)
    for j in columns_called(table, form.shared):
        reports = table.numbers(j, *classes, *columns_called(table, "subspeciesscientificname"))
        later = np.ones(len(table), bool)
        later[np.unique(reports, return_index=True)[1]] = False
        table = leave_out(table, later & ~table.matches(j, "|NA"), "that repeat a shared checklist")
    return table


def _with_presences_counted(table: Table, j: int, pattern: str) -> Table:
    if not (uncounted := np.count_nonzero(table.matches(j, pattern))):
        return table
    table.reading.warn(f"Records with no number in {table.title(j)} were counted as 1: {uncounted:,}")
    return table.rewritten(j, lambda text: "1" if re.fullmatch(pattern, text) else text)


def _with_kraken_header(table: Table) -> Table:
    """A report has no header, but six columns, or eight with minimizers, and its own codes for ranks."""
    width = table.grid.codes.shape[1]
    if table.header or width not in (6, 8) or not {0, 1, 2, width - 2} <= set(table.numeric):
        return table
    if not table.matches(width - 3, r"[URDKPCOFGS]\d*|-").all():
        return table
    return replace(table, header=_KRAKEN_COLUMNS[: width - 3] + _KRAKEN_COLUMNS[-3:])
