"""Text that is no plain table, rewritten as one: FASTA, Picard's metrics, MARK's input and Darwin Core Archives."""

import csv
import io
import posixpath
import re
import zipfile
from itertools import islice

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.cells import private_csv
from kmono_jax.data.reading.options import Reading

_FASTA = re.compile(rb"\s*>[^\r\n]*[\r\n]+[A-Za-z.*-]{8,}\s|\s*>[^\r\n]*;size=\d")
_MARK = re.compile(rb"\s*(/\*|glabel\(|[01]{2,}([ \t]+-?[\d.]+)+[ \t]*;[ \t]*(/\*|[\r\n]|\Z))")
_MARK_LABEL = re.compile(r"(?i)glabel\s*\((\d+)\)\s*=\s*([^\t\n]+)")
_MARK_RECORD = re.compile(r"[\dA-Za-z.]+(\s+[-+\d.eE]+)+")


def as_table(data: bytes, reading: Reading) -> bytes:
    head = data[:4096]
    if _FASTA.match(head):
        return _fasta(data, reading)
    if re.search(rb"(?m)^## (htsjdk|net\.sf\.picard|METRICS CLASS|HISTOGRAM)", head):
        return _picard(data)
    if head.startswith(b"#Compressed Format: groupIndex,abundance"):
        return _sparse_count_table(data.decode(), reading)
    if reading.suffix == "inp" or (_MARK.match(head) and re.search(rb"\d[ \t]*;\s", head + b" ")):
        return _mark(data.decode(), reading)
    return data


def _fasta(data: bytes, reading: Reading) -> bytes:
    reading.refuse_roles("FASTA")
    sizes = [re.search(rb"[; ]size=(\d+)(;|\s|$)", title) for title in re.findall(rb"(?<![^\r\n])>[^\r\n]*", data)]
    if not all(sizes):
        raise ValueError("holds sequences without ;size= in their titles; dereplicate or cluster them first.")
    reading.details.append("FASTA with ;size=")
    reading.layout, reading.rewritten = reading.layout or "counts", True
    return b"\n".join([b"size", *(size[1] for size in sizes if size)])


def _sparse_count_table(text: str, reading: Reading) -> bytes:
    """mothur's count table whose rows hold a sequence, its total, and pairs of a group's number and a count."""
    (_, _, *groups), *rows = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#")
    entries = []
    for name, *fields in rows:
        pairs = [re.fullmatch(r"(\d+),(\d+)", field) for field in fields[1:]]
        own = [(int(pair[1]), name, int(pair[2])) for pair in pairs if pair and 0 < int(pair[1]) <= len(groups)]
        if len(own) < len(pairs) or fields[:1] != [str(sum(count for _, _, count in own))]:
            raise ValueError(f"is a mothur count table, but the counts of {shown(name)} do not add up to its total.")
        entries += own
    reading.details.append("mothur's sparse count table")
    reading.rewritten = True
    reading.class_column, reading.count_column, reading.by = "sequence", "count", "group"
    lines = [f"{groups[group - 1]}\t{name}\t{count}" for group, name, count in sorted(entries)]
    return "\n".join(["group\tsequence\tcount", *lines]).encode()


def _picard(data: bytes) -> bytes:
    start = re.search(rb"(?m)^(set_size|BIN|duplication_group_count)\t.*", data)
    if not start or (start[1] == b"BIN" and b"all_sets" not in start[0]):
        cure = "run a MarkDuplicates that writes the column all_sets, or EstimateLibraryComplexity"
        raise ValueError(f"holds Picard metrics without the sizes of duplicate sets; {cure}.")
    return b"\n" * data.count(b"\n", 0, start.start()) + data[start.start() :]


def _mark(text: str, reading: Reading) -> bytes:
    """A record is a history, a frequency for each group, any covariates, and a semicolon."""
    comments = " ".join(re.findall(r"(?s)/\*.*?\*/", text))
    records = [record.strip() for record in re.sub(r"(?s)/\*.*?\*/", " ", text).split(";") if record.strip()]
    labels = {found[1]: found[2] for record in records if (found := _MARK_LABEL.fullmatch(record))}
    records = [record for record in records if not _MARK_LABEL.fullmatch(record)]
    if strange := [record for record in records or [""] if not _MARK_RECORD.fullmatch(record)]:
        raise ValueError(f"is MARK input, but {shown(strange[0])} is no encounter history with its frequency.")
    # A negative frequency marks animals that were not released.
    rows = [record.replace(" -", " ").replace("\t-", " ").split() for record in records]
    occasions, groups = (_declared(word, comments) for word in ("occasion", "group"))
    if len(rows[0][0]) == 2 * occasions:
        raise ValueError("is MARK input with two digits for each occasion, alive and dead; only captures can be read.")
    width, groups = len(rows[0]) - 1, groups or len(labels)
    if width == 1 or all(row[1:].count("0") == width - 1 for row in rows):
        groups = width
    header = ["history", *(labels.get(str(j), f"group {j}") for j in range(1, min(groups, width) + 1))]
    header += [f"value {j}" for j in range(groups + 1, width + 1)]
    reading.details.append("MARK input")
    reading.rewritten = True
    reading.count_column = reading.count_column or header[1 : groups + 1] or None
    return "\n".join(map("\t".join, [header, *rows])).encode()


def _declared(word: str, comments: str) -> int:
    found = re.search(rf"(?i){word}s? *= *(\d+)", comments) or re.search(rf"(?i)\b(\d+) {word}", comments)
    return int(found[1]) if found else 0


def darwin_core(archive: zipfile.ZipFile, meta: str) -> bytes:
    """An archive's occurrences as CSV, under the terms that meta.xml gives their columns."""
    from xml.etree import ElementTree

    parts = ElementTree.fromstring(archive.read(meta).strip())
    part = next((one for one in parts if one.get("rowType", "").endswith("/Occurrence")), None)
    if part is None:
        raise ValueError("is a Darwin Core Archive without occurrences, such as a checklist, so it has no counts.")
    fields = [one for one in part.iterfind("{*}field") if one.get("index") or one.get("default")]
    places = [(int(one.get("index") or 2**30), one.get("default", "")) for one in fields]
    separator, quote = part.get("fieldsTerminatedBy", ",").replace(r"\t", "\t"), part.get("fieldsEnclosedBy", '"')
    writer = csv.writer(table := io.StringIO(), quoting=csv.QUOTE_ALL)
    writer.writerow(one.get("term", "").rpartition("/")[2] for one in fields)
    for location in part.iterfind("{*}files/{*}location"):
        with archive.open(posixpath.join(posixpath.dirname(meta), (location.text or "").strip())) as member:
            lines = io.TextIOWrapper(member, part.get("encoding") or "utf-8", "backslashreplace", newline="")
            rows = private_csv.reader(lines, delimiter=separator[:1] or ",", quotechar=quote[:1] or None)
            for row in filter(None, islice(rows, int(part.get("ignoreHeaderLines") or 0), None)):
                writer.writerow((row[j] if j < len(row) else "") or default for j, default in places)
    return table.getvalue().encode()
