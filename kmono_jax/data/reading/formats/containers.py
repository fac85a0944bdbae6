"""Files that a library reads: BIOM's JSON and HDF5, Parquet, R's data and Matrix Market."""

import io
import json
import re
from importlib import import_module
from typing import Any

import numpy as np

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.cells.grid import tidied
from kmono_jax.data.reading.cells.libraries import library
from kmono_jax.data.reading.formats import r_data
from kmono_jax.data.reading.layouts.choosing import read_table
from kmono_jax.data.reading.options import SIDES, Reading
from kmono_jax.data.reading.roles.frames import frame_table
from kmono_jax.data.reading.samples.arrays import read_entries, read_matrix
from kmono_jax.data.samples import Samples

PARQUET_MAGIC = rb"PAR1[\x00-\x1f]"
_BIOM = "a BIOM table of {:,} classes by {:,} samples"


def read_container(data: bytes, reading: Reading) -> Samples | None:
    readers = {
        rb"\x89HDF": _biom,
        PARQUET_MAGIC: _parquet,
        r_data.MAGIC.pattern: r_data.read_r_data,
        rb"%%MatrixMarket": _matrix_market,
    }
    return next((read(data, reading) for magic, read in readers.items() if re.match(magic, data)), None)


def _biom(data: bytes, reading: Reading) -> Samples:
    with library("h5py", "BIOM HDF5", reading) as h5py, h5py.File(io.BytesIO(data)) as file:
        names = _ids(file["sample"])
        counts, samples, bounds = (file[f"observation/matrix/{part}"][:] for part in ("data", "indices", "indptr"))
        ids = _ids(file["observation"]) if "ids" in file["observation"] else []
        classes = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    return read_entries(names, (samples, classes, counts), _BIOM.format(len(bounds) - 1, len(names)), reading, ids)


def _ids(axis: Any) -> list[str]:
    """As UTF-8, also where HDF5 declares ASCII."""
    return [tidied(name) for name in axis["ids"].asstr("utf-8", "backslashreplace")[:]]


def read_biom_json(data: bytes, reading: Reading) -> Samples:
    try:
        document = json.loads(data.rstrip().removesuffix(b"```"))
        names = [tidied(str(column["id"])) for column in document["columns"]]
        ids = [str(row.get("id") if isinstance(row, dict) else row) for row in document["rows"]]
        shape, cells = (len(document["rows"]), len(names)), np.array(document["data"], float)
        if str(document["matrix_type"]).lower() == "dense":
            if cells.shape != shape:
                raise ValueError(f"data has shape {cells.shape}, not {shape}")
            cells = np.column_stack([*np.nonzero(cells), cells[np.nonzero(cells)]])
        *places, counts = cells.reshape(len(cells), 3).T
        if not all(((j >= 0) & (j < size) & (j % 1 == 0)).all() for j, size in zip(places, shape, strict=True)):
            raise ValueError("an entry lies outside the table")
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"starts like JSON but is not valid JSON ({error}).") from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        fault = f"not a BIOM table with matching rows, columns and data ({shown(error, 90)})"
        raise ValueError(f"is JSON but {fault}; export the counts as CSV.") from None
    classes, samples = np.array(places, np.int64)
    return read_entries(names, (samples, classes, counts), _BIOM.format(*shape), reading, ids)


def _parquet(data: bytes, reading: Reading) -> Samples:
    return read_table(frame_table(parquet_frame(data, reading), reading))


def parquet_frame(data: bytes, reading: Reading) -> Any:
    with library("pyarrow.parquet", "Parquet", reading) as parquet:
        return parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False).to_pandas()


def _matrix_market(data: bytes, reading: Reading) -> Samples:
    with library("scipy.io", "Matrix Market", reading) as scipy_io:
        matrix = import_module("scipy.sparse").coo_array(scipy_io.mmread(io.BytesIO(data)))
    if reading.samples_in is None:
        raise reading.ask(f"is Matrix Market of shape {matrix.shape}, which does not name its sides", *SIDES)
    return read_matrix(matrix, reading, first=1)
