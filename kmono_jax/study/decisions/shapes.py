"""A study's shape, as its specification and its files keep it: a name, with any numbers that it needs."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from kmono_jax.inference.testing.shapes import check_shape, rows_on_counts
from kmono_jax.inference.validation import check_keywords
from kmono_jax.kernels import shapes
from kmono_jax.kernels.shapes import KMonotone, Shape

ShapeRecord = dict[str, Any]


def stored_shape(given: Any, lengths: Iterable[int]) -> ShapeRecord:
    """Check what the user gave as a shape: an order k, a name, a table of a name and its arguments, or a `Shape`.

    A user's own class is kept as its rows on the models' cells, of which `lengths` lists the numbers.
    """
    shape = check_shape(shape_from(given) if isinstance(given, str | Mapping) else given)
    if isinstance(shape, KMonotone):
        return {"shape": "KMonotone", "k": shape.k, "window": shape.window}
    rows = [rows_on_counts(shape, cells) for cells in set(lengths)] if shape.has_rows else []  # which checks them
    if type(shape) not in _known().values():
        if len(rows) != 1:
            raise ValueError("A study of your own shape needs its inequalities, and models with equally many cells.")
        shape = shapes.Linear(rows[0])
    arguments = {field.name: np.asarray(getattr(shape, field.name)).tolist() for field in fields(shape)}
    return {"shape": type(shape).__name__, **arguments}


def shape_from(record: Any) -> Shape:
    """The shape that a name, or a table of a name and its arguments, stands for."""
    arguments = dict(record) if isinstance(record, Mapping) else {"shape": record}
    name = arguments.pop("shape", None)
    kind = _known().get(_plain(name)) if isinstance(name, str) else None
    if kind is None:
        names = ", ".join(one.__name__ for one in _known().values())
        raise ValueError(f"shape must be an order k, or one of kmono_jax.shapes ({names}); got {record!r}.")
    check_keywords(arguments, [field.name for field in fields(kind)], f"shape {name!r} has no argument")
    try:
        return kind(**{key: np.array(x, float) if isinstance(x, list) else x for key, x in arguments.items()})
    except TypeError as error:
        raise ValueError(f"shape {name!r} cannot be built from {arguments} ({error}).") from None


def _known() -> dict[str, type[Shape]]:
    kinds = [getattr(shapes, name) for name in dir(shapes)]
    ours = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Shape) and kind is not Shape]
    return {_plain(kind.__name__): kind for kind in ours}


def _plain(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")
