"""`as_samples`: from what Python users have to named samples."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.reading.options import LAYOUTS_OF_ONE_SAMPLE, Column, Layout, OneOrMoreColumns, Orientation, Reading
from kmono_jax.data.samples import ONLY_SAMPLE, Samples, warn_of_problems


def as_samples(
    data: Any,
    *,
    layout: Layout | None = None,
    samples_in: Orientation | None = None,
    pool: bool = False,
    lumped: bool = False,
    column: Column | None = None,
    class_column: OneOrMoreColumns | None = None,
    count_column: OneOrMoreColumns | None = None,
    by: OneOrMoreColumns | None = None,
    distinct: Column | None = None,
    where: Mapping[Any, Any] | None = None,
    ignore: OneOrMoreColumns | None = None,
    drop: str | Sequence[str] | None = None,
) -> Samples:
    """Turn Python data into {sample name: Abundances}, with the options of `read_abundances`.

    One sample (called "all"; `single` is true) is an `Abundances`, a row of counts or of text labels,
    a `Counter`, or a dict or Series of class -> count. Several are a list or dict of those, a data frame,
    or a dense or sparse matrix with one sample in each row.

    Args:
        data: one sample or several, as above.
        layout: "frequencies", "counts", "labels", "table", "long", "observations", "histories" or "incidence".
        samples_in: "rows" or "columns", for a table of classes by samples.
        pool: add the samples, class by class, into one called "pooled".
        lumped: the largest abundance means "this or more".
        column: a data frame's one column of observations, counts or labels to read.
        class_column: the column that names each row's class. Rows of one class are added up.
        count_column: the column of counts. Without `class_column`, each row is a class of its own.
        by: the column whose values split the rows into samples.
        distinct: count the different values of this column in each class, such as cells by their barcode.
        where: keep the rows that have these values, as in {"rank": "S"}; a list allows any of its values.
        ignore: columns to leave out.
        drop: leave out the rows, or the columns of counts, that have this name. It may be a list, and * stands for
            any text, as in "* sp.".

    >>> as_samples({"north": [5, 1, 1], "south": ["oak", "ash", "oak"]})["south"].frequencies
    {1: 1, 2: 1}
    """
    if layout not in (None, "table", "long", "histories", *LAYOUTS_OF_ONE_SAMPLE):
        raise ValueError(
            f"layout must be 'table', 'long', 'histories' or one of {LAYOUTS_OF_ONE_SAMPLE}; got {layout!r}."
        )
    roles = class_column, count_column, by, distinct, where, ignore, drop
    reading = Reading(layout, samples_in, pool, lumped, None, column, None, None, None, *roles, from_file=False)
    if not hasattr(data, "columns"):
        reading.refuse_roles("no data frame", "The input ")
    if isinstance(data, Samples) and not (pool or lumped):
        return data
    if isinstance(data, Abundances) and not lumped:
        return Samples({ONLY_SAMPLE: data}, description=data.source, single=True)
    from kmono_jax.data.reading.in_memory import convert  # brings in all the readers

    try:
        return warn_of_problems(convert(data, reading))
    except ValueError as error:
        # The readers' messages start with a verb, to follow a file's name.
        if re.match("(has|holds|is|repeats|cannot|does|shows|looks|could|needs|mixes|lists) ", str(error)):
            error.args = (f"The input {error}",)
        raise
