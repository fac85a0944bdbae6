"""The tables of named programs, as rows of data: the columns that give one away, and their roles."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kmono_jax.data.reading.options import Layout
from kmono_jax.data.reading.roles.questions import ask
from kmono_jax.data.reading.roles.rows import leave_out
from kmono_jax.data.reading.roles.table import Table


@dataclass(frozen=True)
class Format:
    """Columns are named in lower case without punctuation. Spaces part them, and `a|b` is the first that has values.

    Without `classes` each row is a class. `keep` is a default for `where`, and `drop` holds patterns of rows
    that are no class. `uncounted` matches a count that only says "present", and `stem` the part of a name that
    is the class. Rows that share a value in `shared` report the same individuals.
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
    layout: Layout | None = None


_AIRR, _REPERTOIRE = "AIRR rearrangements", "repertoireid|sampleid"
_DARWIN, _TAXON = "Darwin Core occurrences", "species|scientificname"
_TEMPLATES = "templates|counttemplatesreads|counttemplates|countreads|count|seqreads|reads|copy"
_MOLECULES = "uniquemoleculecount|uniqueumicount|uniquetagcountmolecule|clonecount|readcount"
_BIRDS: dict[str, Any] = {
    "drop": {"scientificname": r"\S+ \S*/.*|\S*/.*|.* sp\..*|.* x .*"},
    "uncounted": "X",
    "stem": r"\S+ \S+",
}
FORMATS = (
    Format("a Kraken report", "reads directreads rank taxid", "taxid", "reads", keep={"rank": "S"}),
    Format("a KrakenUniq report", "reads taxreads rank taxid", "taxid", "reads", keep={"rank": "species"}),
    Format("a Bracken table", "taxonomyid newestreads", "taxonomyid", "newestreads", "sample|sampleid"),
    Format("a Kaiju table", "file taxonid taxonname", "taxonname", "reads", "file", drop={"taxonid": "NA|0|10239"}),
    Format("MiXCR clones", "clonefraction|readfraction", count=_MOLECULES, by="sample|sampleid"),
    Format("an immunarch repertoire", "clones proportion cdr3nt|cdr3aa", count="clones", by="sample"),
    Format("a VDJtools repertoire", "count freq|frequency cdr3nt cdr3aa", count="count", by="sample|sampleid"),
    Format("immunoSEQ data", f"rearrangement|nucleotide aminoacid {_TEMPLATES}", count=_TEMPLATES, by="samplename"),
    Format(_AIRR, "sequenceid vcall cellid", "cloneid", by=_REPERTOIRE, distinct="cellid"),
    Format(_AIRR, "sequenceid vcall cloneid duplicatecount", "cloneid", "duplicatecount", _REPERTOIRE),
    Format(_AIRR, "sequenceid vcall cloneid", "cloneid", by=_REPERTOIRE, layout="labels"),
    Format(_AIRR, "sequenceid vcall", count="duplicatecount|umicount", by=_REPERTOIRE),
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
    Format(_DARWIN, "scientificname individualcount", _TAXON, "individualcount", uncounted="|NA"),
    Format(
        _DARWIN, "scientificname organismquantity organismquantitytype", _TAXON, "organismquantity",
        keep={"organismquantitytype": ["individuals", "individual"]},
    ),
    Format(_DARWIN, "scientificname occurrenceid|occurrencestatus|basisofrecord|gbifid", _TAXON),
    Format("mothur's tidy table", "label sample|group otu|asv abundance", "otu|asv", "abundance", "label sample|group"),
    Format("Picard's duplicate sets", "setsize|bin allsets", "setsize|bin", "allsets", layout="frequencies"),
)  # fmt: skip

_KRAKEN_COLUMNS = ["percent", "reads", "direct_reads", "minimizers", "distinct_minimizers", "rank", "taxid", "name"]


def with_named_roles(table: Table) -> Table:
    """The table with the roles of its format as options, wherever the caller has stated none."""
    table = _with_kraken_header(table)
    places = {re.sub(r"[\W_]+", "", table.name(j)).lower(): j for j in reversed(table.columns[:400])}

    def found(names: str) -> list[int]:
        options = ([places[name] for name in one.split("|") if name in places] for one in names.split())
        filled = ([j for j in columns if not table.matches(j, "(?i)|na|null").all()] for columns in options)
        return [columns[0] for columns in filled if columns]

    form = next((one for one in FORMATS if len(found(one.signature)) == len(one.signature.split())), None)
    reading = table.reading
    if form is None or reading.layout not in (None, form.layout) or reading.samples_in or reading.column is not None:
        return table
    classes = table.stated("class_column") or found(form.classes)
    own = reading.count_column is None and reading.distinct is None
    if (form.classes and not classes) or (own and form.count and not found(form.count) and not classes):
        raise ask(table, f"holds {form.name}, but not the column that gives its clones or counts", records=True)
    reading.details.insert(0, form.name)
    stated = table.stated("where")
    where = {table.key(j): value for name, value in form.keep.items() for j in found(name) if j not in stated}
    for name, pattern in form.drop.items():
        for j in set(found(name)) - set(stated):
            table = leave_out(table, table.matches(j, pattern), f"of {form.name} that are no class", *classes[:1])
    if form.stem and reading.class_column is None:
        table = table.rewritten(classes[0], lambda text: stem[0] if (stem := re.match(form.stem, text)) else text)
    for j in found(form.shared):
        later = np.ones(len(table), bool)
        later[np.unique(table.numbers(j, *classes, *found("subspeciesscientificname")), return_index=True)[1]] = False
        table = leave_out(table, later & ~table.matches(j, "|NA"), "that repeat a shared checklist")
    for j in found(form.count) if own and form.uncounted is not None else ():
        if uncounted := np.count_nonzero(table.matches(j, str(form.uncounted))):
            reading.warn(f"Records with no number in {table.title(j)} were counted as 1: {uncounted:,}")
            table = table.rewritten(j, lambda text: "1" if re.fullmatch(str(form.uncounted), text) else text)
    by = [j for j in found(form.by) if " " in form.by or table.means(j, "sample") or table.distinct(j) > 1]
    roles = {"class_column": classes, "by": table.stated("by") or ([] if reading.class_column else by)}
    if own:
        roles |= {"count_column": found(form.count), "distinct": found(form.distinct)}
    options: dict[str, Any] = {name: list(map(table.key, columns)) for name, columns in roles.items() if columns}
    if reading.pool and len(by) > 1 and roles["by"] == by:
        # Each of mothur's cut-offs clusters the same reads anew, so groups are pooled within a label only.
        table = table.rewritten(by[-1], lambda _: "pooled")
        options["pool"] = False
    options |= {"where": where | dict(reading.where or {}), "layout": form.layout}
    return replace(table, reading=replace(reading, form=form.name, **options))


def _with_kraken_header(table: Table) -> Table:
    """A report has no header, but six columns, or eight with minimizers, and its own codes for ranks."""
    width = table.grid.codes.shape[1]
    if table.header or width not in (6, 8) or not {0, 1, 2, width - 2} <= set(table.numeric):
        return table
    if not table.matches(width - 3, r"[URDKPCOFGS]\d*|-").all():
        return table
    return replace(table, header=_KRAKEN_COLUMNS[: width - 3] + _KRAKEN_COLUMNS[-3:])
