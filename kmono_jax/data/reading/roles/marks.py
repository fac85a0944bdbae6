"""Cells that stand for a number without being one: a mark of presence, or an NA that means "none"."""

import re
from dataclasses import replace

import numpy as np

from kmono_jax.data.reading.cells.grid import ABSENT, BLANK, Codes, Grid, Kind
from kmono_jax.data.reading.roles.table import Table

_YES = re.compile(
    r"(?i)[x\u00d7+*\u2022\u25cb\u25cf\u221a\u2713\u2714pyjst]|true|yes|ja|oui|s[ií]m?|present.?|wahr|vrai"
)
_NO = re.compile(r"(?i)[-.\u2013\u2014nfa]|fals[eo]|no[n]?|ne(in|e|j)|não|absent.?|ausente|falsch|faux")
COVER_MARKS = frozenset(["r", "+", "2a", "2b", "2m"])
_GAP = re.compile(r"(?i)n/?a|nan|[-.\u2013\u2014]")
_FEWEST_COLUMNS = 3
_FEWEST_GAPS = 3


def with_marks_as_numbers(grid: Grid) -> Grid:
    """The grid with its marks of presence or of cover as numbers, if most of its columns hold such marks."""
    height, width = grid.codes.shape
    if height < 3 or width < _FEWEST_COLUMNS:
        return grid
    body = grid.codes[min(5, height // 2) :][:200, :500]
    return _with_cover_marks(grid, body) or _with_presence_marks(grid, body)


def _with_cover_marks(grid: Grid, body: Codes) -> Grid | None:
    """Braun-Blanquet's r and + among the numbers 1 to 5. They become a half, which no count can be."""
    marks = [code for code in np.unique(body).tolist() if grid.texts[code] in COVER_MARKS]
    is_mark, values = np.isin(body, marks), grid.values[body]
    on_scale = (is_mark | (values <= 5) | (grid.kinds[body] == Kind.MISSING) | (body == ABSENT)).all(axis=0)
    if is_mark[:, on_scale].any(axis=0).sum() < 2 or not (values[:, on_scale] > 1).any():
        return None
    marks = [code for code, text in enumerate(grid.texts) if text in COVER_MARKS]
    kinds, values = grid.kinds.copy(), grid.values.copy()
    kinds[marks], values[marks] = Kind.NUMBER, 0.5
    return replace(grid, kinds=kinds, values=values)


def _with_presence_marks(grid: Grid, body: Codes) -> Grid:
    """Nothing but x and blanks, or TRUE and FALSE, which become 1 and 0."""
    plain = np.isin(grid.values[body], (0, 1)) | (body <= ABSENT)
    others = [set(column[~is_plain].tolist()) for column, is_plain in zip(body.T, plain.T, strict=True)]
    marked = [codes for codes in others if len(codes) <= 3 and all(len(grid.texts[code]) <= 9 for code in codes)]
    # A column that describes the rows, such as their habitat, has words of its own.
    shared = {code for code in set().union(*marked) if sum(code in codes for codes in marked) > 1}
    marked = [codes for codes in marked if codes <= shared or _are_known(grid, codes)]
    marks = sorted(set().union(*marked))
    if sum(map(bool, marked)) < 2 or len(marked) < max(_FEWEST_COLUMNS, body.shape[1] / 2):
        return grid
    if (grid.kinds[marks] >= Kind.NUMBER).any() or (grid.kinds[marks] != Kind.TEXT).all():
        return grid
    is_lone_mark = len(marks) == 1 and (body <= ABSENT).any() and not _NO.fullmatch(grid.texts[marks[0]])
    if not (is_lone_mark or _are_known(grid, set(marks))):
        return grid
    kinds, values = grid.kinds.copy(), grid.values.copy()
    kinds[marks], values[marks] = Kind.NUMBER, [not _NO.fullmatch(grid.texts[code]) for code in marks]
    # Such rows are often typed only up to their last mark.
    codes = grid.codes.copy()
    codes[1:][codes[1:] == ABSENT] = BLANK
    return replace(grid, codes=codes, kinds=kinds, values=values)


def _are_known(grid: Grid, codes: set[int]) -> bool:
    return all(_YES.fullmatch(grid.texts[code]) or _NO.fullmatch(grid.texts[code]) for code in codes)


def as_presences(table: Table) -> Table:
    """The table with 1 for each amount above 0 and each mark of a cover scale, and 0 for a dash or a dot."""
    grid = table.grid
    kinds, values = grid.kinds.copy(), grid.values.copy()
    present = (values > 0) | (kinds == Kind.DOUBTFUL)
    absent = np.zeros_like(present)
    for code in np.flatnonzero((kinds == Kind.TEXT) | (kinds == Kind.MISSING)).tolist():
        present[code] = bool(re.fullmatch(r"[r+xX]|<\s?[\d.,]+%?|[\d.,]*[1-9][\d.,]* ?%", grid.texts[code]))
        absent[code] = bool(re.fullmatch(r"[-.\u2013\u2014]|0 ?%", grid.texts[code]))
    kinds[present | absent], values[present], values[absent] = Kind.NUMBER, 1, 0
    return replace(table, grid=replace(grid, kinds=kinds, values=values))


def without_padding(table: Table) -> Table:
    """Lists of different lengths, side by side, end in NA. No row has a name, so no class is missing there."""
    lists = [j for j in table.numeric if j != table.row_names]
    if table.textual or len(lists) < 2:
        return table
    if not np.isin(table.grid.kinds[table.grid.codes[-1, lists]], (Kind.MISSING, Kind.ABSENT)).any():
        return table
    cells = table.grid.codes[:, lists]
    empty = np.isin(table.grid.kinds[cells], (Kind.MISSING, Kind.ABSENT, Kind.BLANK))
    errors = [code for code in np.unique(cells[empty]).tolist() if table.grid.texts[code].startswith("#")]
    padding = np.logical_and.accumulate(empty[::-1], axis=0)[::-1]
    is_cut_short = (cells[-1] == ABSENT).any() and not (cells[-2:-1] == ABSENT).any()
    if errors or is_cut_short or (empty != padding).any():
        return table
    codes = table.grid.codes.copy()
    codes[:, lists] = np.where(padding, BLANK, cells)
    return replace(table, grid=replace(table.grid, codes=codes))


def with_gaps_as_zeros(table: Table, counts: list[int]) -> Table:
    """In a table that never has a 0, NA or a dash marks a class that was not seen, as when R joins two lists."""
    codes = table.grid.codes
    gaps = [code for code in np.flatnonzero(table.grid.kinds == Kind.MISSING) if _GAP.fullmatch(table.grid.texts[code])]
    if len(counts) < 2 or not gaps:
        return table
    cells = codes[:, counts]
    is_gap = np.isin(cells, gaps)
    is_gap[:, is_gap.all(axis=0)] = False  # a sample that was not taken
    if is_gap.sum() < _FEWEST_GAPS or (table.grid.values == 0)[cells].any():
        return table
    codes = codes.copy()
    codes[:, counts] = np.where(is_gap, BLANK, cells)
    return replace(table, grid=replace(table.grid, codes=codes))
