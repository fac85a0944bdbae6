"""From a path or a stream to bytes, unpacked and within the size limit."""

import io
import os
import re
import sys
import zipfile
import zlib
from importlib import import_module
from pathlib import PurePath
from typing import IO, Any

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.cells import private_csv
from kmono_jax.data.reading.cells.libraries import library
from kmono_jax.data.reading.cells.texts import darwin_core
from kmono_jax.data.reading.options import Reading

MAX_BYTES = 2**31
_HELD_UNMEASURED = 2**27
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_ZSTD = b"\x28\xb5\x2f\xfd"
_WRAPPER_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")

PathOrStream = str | os.PathLike[str] | IO[Any]


class MissingFileError(FileNotFoundError, ValueError):
    """Caught both by those who expect an OSError and by those who catch bad input."""


def name_of(source: PathOrStream) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the stream"


def load(source: PathOrStream, reading: Reading) -> bytes:
    """The content of `source`. Compression is known by content, so that it works on standard input."""
    data = _raw_bytes(source, reading)
    reading.name, reading.suffix = PurePath(name_of(source)).name, _suffix(name_of(source))
    if module := next((module for magic, module in _COMPRESSIONS.items() if re.match(magic, data)), None):
        reading.details.append(f"{module}-compressed")
        data = _decompressed(data, module, reading)
    elif data.startswith(_ZSTD):
        data = _from_zstd(data, reading)
    return _unzipped(data, reading) if data.startswith(b"PK\x03\x04") else data


def _suffix(name: str) -> str:
    suffixes = [suffix for suffix in PurePath(name.lower()).suffixes if suffix not in _WRAPPER_SUFFIXES]
    return suffixes[-1][1:] if suffixes else ""


def _raw_bytes(source: PathOrStream, reading: Reading) -> bytes:
    stream = getattr(sys.stdin, "buffer", sys.stdin) if isinstance(source, str) and source == "-" else source
    if hasattr(stream, "read"):
        return _drained(stream, reading)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected a path, '-' or an open file; got {shown(source)}. Use as_samples.")
    try:
        with open(os.path.expanduser(source), "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            return _drained(file, reading)
    except FileNotFoundError:
        raise MissingFileError("there is no such file; check the name and the folder.") from None
    except OSError as error:
        raise ValueError(f"cannot be opened ({error.strerror}).") from None


def _drained(stream: Any, reading: Reading) -> bytes:
    content = io.BytesIO()
    while block := stream.read(2**22):
        if isinstance(block, str):
            block, reading.encoding = block.encode("utf-8", "replace"), None
        content.write(block)
        _check_size(content.tell())
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        cure = "split it by samples, or reduce it to a frequency table"
        raise ValueError(f"holds more than the limit of {MAX_BYTES:,} bytes, uncompressed; {cure}.")


def _decompressed(data: bytes, module_name: str, reading: Reading) -> bytes:
    module = import_module(module_name)
    try:
        with module.open(io.BytesIO(data)) as stream:
            # A small file may unpack to any size, so what lies past a first part is measured before it is held.
            content: bytes = stream.read(_HELD_UNMEASURED)
            _check_size(stream.seek(MAX_BYTES + 1))
            if len(content) < _HELD_UNMEASURED:
                return content
            del content
            stream.seek(0)
            return _drained(stream, reading)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise ValueError(f"is a damaged or incomplete {module_name} file ({error}); copy it again.") from None


def _from_zstd(data: bytes, reading: Reading) -> bytes:
    with library("pyarrow", "zstd-compressed", reading) as pyarrow:
        return _drained(pyarrow.CompressedInputStream(pyarrow.BufferReader(data), "zstd"), reading)


def _unzipped(data: bytes, reading: Reading) -> bytes:
    """The table in an archive; a workbook, which is an archive too, stays as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if {"[Content_Types].xml", "mimetype"} & set(names):
                return data
            if meta := [name for name in names if PurePath(name).name == "meta.xml"]:
                reading.details.append("a Darwin Core Archive")
                return darwin_core(archive, meta[0])
            artifact = any(re.fullmatch(r"[^/]+/metadata\.yaml", name) for name in names)
            names = [name for name in names if re.match("[^/]+/data/", name)] if artifact else names
            if len(names) != 1:
                raise ValueError(f"is an archive of {len(names)} files; extract the table and read that.")
            reading.details.append("a QIIME 2 artifact" if artifact else "zip-compressed")
            reading.suffix = _suffix(names[0])
            return _drained(archive.open(names[0]), reading)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        LookupError,
        SyntaxError,
        private_csv.Error,
    ) as error:
        raise ValueError(f"is a damaged or locked archive or workbook ({error}); save it again.") from None
