"""R's saved objects: vectors, lists of vectors, matrices and data frames."""

import re
from collections import UserDict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import shown, whole_numbers
from kmono_jax.data.reading.cells.libraries import library
from kmono_jax.data.reading.layouts.choosing import read_table
from kmono_jax.data.reading.options import MEANINGS, Reading
from kmono_jax.data.reading.roles.frames import frame_table
from kmono_jax.data.reading.samples.arrays import UNITS_FIRST, could_start_with_units, read_vector
from kmono_jax.data.reading.samples.collecting import each_sample
from kmono_jax.data.samples import Samples

# A workspace, or one object in the binary or in the ASCII form.
MAGIC = re.compile(rb"RD[XA][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")


def read_r_data(data: bytes, reading: Reading) -> Samples:
    value = chosen_object(data, reading)
    if isinstance(value, dict):
        return _read_vectors(value, reading)
    return read_table(frame_table(as_frame(value), reading))


def chosen_object(data: bytes, reading: Reading) -> Any:
    """The only table or vector in the file, or the one that `sheet` names."""
    with library("rdata", "R data", reading) as rdata:
        workspace = data.startswith(b"RD")
        parsed = rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds")
        constructors = _Constructors(rdata.conversion.DEFAULT_CLASS_MAP)
        encoding = reading.encoding or "utf-8"
        saved = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
        named = saved.items() if workspace else [("", saved)]
        objects = dict(part for name, value in named for part in _objects(value, str(name)))
    if not objects:
        raise ValueError("holds no R vector, matrix or data frame; save the table of counts itself.")
    if reading.sheet is not None:
        objects = {name: x for name, x in objects.items() if name == str(reading.sheet)} or objects
    if len(objects) > 1 or reading.sheet not in (None, *objects):
        choices = [(f"the object {name}", {"sheet": name}) for name in objects]
        raise reading.ask("holds several R objects, or none of the name given", *choices[:20])
    ((name, value),) = objects.items()
    if name:
        reading.name += name
        reading.details.append(f"object {shown(name)}")
    return value


class _Constructors(UserDict[str, Callable[..., Any]]):
    """A constructor for every R class, since rdata issues a warning for each that it lacks, such as a tibble's."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> Callable[..., Any]:
        return self._as_known_class

    def _as_known_class(self, value: Any, attributes: dict[str, Any]) -> Any:
        known = [name for name in attributes["class"] if name in self.data]
        return self.data[known[0]](value, attributes) if known else value


def _objects(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Each table or vector, named as in R. A list of numeric vectors stays together, as samples."""
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        if getattr(value, "ndim", 0) in (1, 2) and value.size > 1:
            yield name, value
    elif len(value) > 1 and all(map(_is_numeric_vector, value.values())):
        yield name, {str(key): vector for key, vector in value.items()}
    else:
        for key, item in value.items():
            yield from _objects(item, f"{name}${key}" if name else str(key))


def _is_numeric_vector(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 1 and value.dtype.kind in "iuf" and len(value) > 1


def _read_vectors(vectors: dict[str, Any], reading: Reading) -> Samples:
    reading.refuse_roles("a list of vectors")
    names = list(vectors)
    numbers: list[Any] = [np.ma.masked_invalid(np.ma.asarray(getattr(x, "values", x), float)) for x in vectors.values()]
    # R's NA is the smallest 32-bit integer, which shows where rdata gives no mask.
    numbers = [np.ma.masked_equal(vector, -(2**31)) for vector in numbers]

    if reading.layout is None and could_start_with_units([vector.compressed() for vector in numbers]):
        doubt = "starts each vector with its largest number. Is that the number of sampling units?"
        raise reading.ask(doubt, UNITS_FIRST, "counts")
    # The file's name may say "iNEXT" of abundances too, and the numbers have been judged.
    reading.name = ""

    def build(i: int) -> Abundances:
        sample = read_vector(whole_numbers(numbers[i].compressed(), names[i]), reading)
        if missing := np.ma.count_masked(numbers[i]):
            return replace(sample, warnings=(*sample.warnings, f"Values that are NA were left out: {missing:,}."))
        return sample

    layout = "incidence frequencies" if reading.layout == "incidence" else MEANINGS["counts"]
    return each_sample(names, build, f"a list of vectors, each with {layout}", reading)


def as_frame(value: Any) -> Any:
    """A data frame with R's names for the rows and columns that have none."""
    import pandas as pd

    value = value.to_pandas() if hasattr(value, "to_pandas") else value
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        return pd.DataFrame({"Var1": value.index, "Freq": value.to_numpy()})
    frame = pd.DataFrame(value).rename_axis(index=None)
    frame.index = pd.RangeIndex(1, len(frame) + 1) if isinstance(frame.index, pd.RangeIndex) else frame.index
    return frame.rename(columns=lambda j: f"V{j + 1}") if isinstance(frame.columns, pd.RangeIndex) else frame
