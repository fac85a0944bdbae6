"""pandas data frames as tables, so that they are read by the same rules as files."""

from typing import Any

import numpy as np

from kmono_jax.data.reading.cells.grid import Coder, Codes, Grid, check_cells, text_of
from kmono_jax.data.reading.options import Reading
from kmono_jax.data.reading.roles.marks import with_marks_as_numbers
from kmono_jax.data.reading.roles.table import Table

_BLOCK_CELLS = 2**21


def frame_table(frame: Any, reading: Reading) -> Table:
    if frame.empty:
        raise ValueError(f"is empty (shape {frame.shape}).")
    check_cells(frame.size)
    index = frame.index.set_names([None] * frame.index.nlevels).to_frame(index=False)
    levels = index.shape[1]
    header = [_name(name) for name in (*frame.index.names, *frame.columns)]
    coder = Coder()
    codes = np.empty((len(frame), levels + frame.shape[1]), np.int32)
    _fill(codes[:, :levels], index, coder)
    _fill(codes[:, levels:], frame, coder)
    grid = Grid.from_codes(codes, np.arange(len(frame)) + reading.from_file, coder, ",", comma=True)
    return Table.of(with_marks_as_numbers(grid), header, reading)


def _name(name: Any) -> str:
    if isinstance(name, tuple):
        return ":".join(map(_name, name))
    return "" if name is None else text_of(name).strip()


def _fill(codes: Codes, frame: Any, coder: Coder) -> None:
    """Columns of one type go in blocks: one at a time is slow, and mixing types would round integers."""
    import pandas as pd

    types, kinds = pd.factorize(frame.dtypes.to_numpy())
    step = max(_BLOCK_CELLS // len(frame), 1)
    for kind in range(len(kinds)):
        columns = np.flatnonzero(types == kind)
        for start in range(0, len(columns), step):
            block = columns[start : start + step]
            cells = frame.iloc[:, block].to_numpy().ravel("F")
            try:
                places, values = pd.factorize(cells)
            except TypeError:  # cells that hold lists
                places, values = pd.factorize(np.array(list(map(str, cells)), object))
            # A missing value has place -1, which picks the last code.
            known = np.array([*(coder[text_of(value)] for value in values.tolist()), coder["NA"]], np.int32)
            codes[:, block] = known[places].reshape(len(block), -1).T
