"""Computing each table of the paper, and judging each printed value against ours."""

from collections.abc import Iterable, Iterator

from kmono_jax.inference.testing import check_dtype
from kmono_jax.inference.validation import check_integer
from kmono_jax.paper.catalog import ITEMS, select
from kmono_jax.paper.comparison import FAMILY_LEVEL, PAPER_RUNS, Labels, printed
from kmono_jax.paper.notes import note_for
from kmono_jax.paper.results import Cell, Reproduction, Table
from kmono_jax.paper.simulated import Runs
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed, key_words
from kmono_jax.study.engine.specification import MAX_REPLICATES

Wanted = Iterable[str | int] | str | int | None


def reproduce(
    tables: Wanted = None, *, replicates: int = PAPER_RUNS, seed: Seed = 0, dtype: DType = "float64"
) -> Reproduction:
    """Compute the paper's tables and figures, and compare each printed number with ours.

    A simulated cell differs if its p-value is under 0.05 over the number of cells in its family: the rates,
    the degrees or the richness tables. Any other cell differs if it is off by a unit of its last digit.

    Args:
        tables: names such as "table2" (or 2) and "figure1", or the groups "rates", "degrees", "richness",
            "formulas", "examples", "figures" and "tables". All by default.
        replicates: simulated data sets for each cell. The paper has 500.
        seed: an int or a JAX key, from which all the simulations follow.
        dtype: the arithmetic of the simulations.

    >>> reproduce("table1").summary
    'Of 11 printed values, 11 agree. Slips: 0. Explained differences: 0. Unexplained: 0.'
    """
    return Reproduction(
        (table.name, table) for table in each_table(tables, replicates=replicates, seed=seed, dtype=dtype)
    )


def each_table(
    tables: Wanted = None, *, replicates: int = PAPER_RUNS, seed: Seed = 0, dtype: DType = "float64"
) -> Iterator[Table]:
    """`reproduce`, a table at a time. The options are checked at once."""
    key_words(seed)
    runs = Runs(check_integer(replicates, "replicates", least=100, most=MAX_REPLICATES), seed, check_dtype(dtype, 1, 1))
    return (_table(name, runs) for name in select(tables))


def _table(name: str, runs: Runs) -> Table:
    item = ITEMS[name]
    family = sum(len(printed(other)) for other in ITEMS if ITEMS[other].family == item.family)

    def judge(row: Labels) -> Cell:
        ours, pvalue, agrees = item.ours(runs, row)
        labels = {label: value for label, value in row.items() if label != "printed"}
        if item.family == "rates":
            labels["step"] = f"k=h{row['k'] - row['h']:+}".removesuffix("+0") if "h" in row else ""
        fine = agrees if pvalue is None else pvalue > FAMILY_LEVEL / family
        return Cell(labels, row["printed"], ours, pvalue, *(("agrees", "") if fine else note_for(name, row)))

    return Table(name, tuple(map(judge, printed(name))), item.series() if item.series else {})
