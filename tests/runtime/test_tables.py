"""The law of the table sampler: exactly, from the tables themselves, and from its draws."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kmono_jax as km
from kmono_jax.kernels.random.sampling import Law
from kmono_jax.runtime.tables import TAIL, sampler_for, tables_for

DRAWS = 2**18
LEVEL = 1e-4
ROUNDING = 2.0**-33


def row_law(tables, rows, row):
    """The share of all 2^32 words that gives each column, by the rule that the entries state."""
    width = 1 << rows.bits
    entries = tables.entries[rows.start + row * width :][:width].astype(np.int64)
    kept = entries >> rows.bits
    return (kept + np.bincount(entries & (width - 1), 2**32 // width - kept, width)) / 2**32


def largest_gap(tables, pmf, number, left):
    """The Kolmogorov distance of a cell's count, given the trials left, from SciPy's binomial."""
    cell = jax.tree.map(lambda field: int(field[number]), tables.cells)
    coarse, fine = divmod(left - cell.base, 1 << cell.shift) if cell.span else (0, 0)
    law = np.convolve(row_law(tables, cell.coarse, coarse), row_law(tables, cell.fine, fine))
    values = cell.lowest + cell.step * coarse + np.arange(len(law))
    p = (pmf[number + 1 :].sum() if cell.flipped else pmf[number]) / pmf[number:].sum()
    return abs(np.cumsum(law) - stats.binom.cdf(values, left, p)).max()


def assert_law_is_exact(pmf, size):
    tables = tables_for(pmf, size)
    for number in np.flatnonzero(pmf)[:-1]:
        base, span = int(tables.cells.base[number]), int(tables.cells.span[number])
        trials_left = stats.binom(size, min(pmf[number:].sum() / pmf.sum(), 1))
        assert max(trials_left.cdf(base - 1), trials_left.sf(base + span)) <= TAIL
        for left in {base + span * step // 7 for step in range(8)}:
            assert largest_gap(tables, pmf, number, left) <= 2 * (ROUNDING + 2 * TAIL)


@pytest.mark.parametrize(("name", "size"), [("poisson:h=3", 1000), ("spline3:h=2", 30_000), ("uniform:cells=2", 10**8)])
def test_the_tables_hold_scipys_binomials(name, size):
    assert_law_is_exact(km.model(name), size)


@given(st.lists(st.sampled_from([0, 1e-12, 1e-4, 0.1, 1, 3]), min_size=1, max_size=6), st.integers(1, 20_000))
def test_the_tables_of_any_pmf_hold_scipys_binomials(weights, size):
    assert_law_is_exact(np.array([*weights, 0.5]), size)


@pytest.mark.parametrize(("name", "size"), [("poisson:h=3", 1000), ("spline3:h=2", 30_000), ("spline1:h=3", 7)])
def test_each_cell_and_each_tail_sum_follow_scipys_binomial(name, size):
    pmf = km.model(name)
    counts = km.sample_counts(pmf, size, replicates=DRAWS, seed=size)
    assert (counts >= 0).all()
    assert (counts.sum(axis=1) == size).all()
    sums = zip(np.cumsum(counts, axis=1).T[:-1], np.cumsum(pmf)[:-1], strict=True)
    pvalues = []
    for draws, p in [*zip(counts.T, pmf, strict=True), *sums]:
        law, tails = stats.binom(size, min(p, 1)), np.array([5e-5, 5e-4, 5e-3])
        edges = np.unique(law.ppf([*tails, *np.linspace(0.02, 0.98, 49), *(1 - tails)]))
        edges = edges[np.minimum(law.cdf(edges), law.sf(edges)) > 5 / DRAWS]
        if len(edges):
            seen = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
            pvalues.append(stats.chisquare(seen, np.diff([0, *law.cdf(edges), 1]) * DRAWS).pvalue)
    assert min(pvalues) > LEVEL / len(pvalues)


def test_cells_follow_scipys_multinomial_jointly():
    pmf = [0.2, 0.0, 0.7, 0.1]
    outcomes, times = np.unique(km.sample_counts(pmf, 60, replicates=DRAWS) @ 61 ** np.arange(4), return_counts=True)
    expected = DRAWS * stats.multinomial(60, pmf).pmf(outcomes[:, None] // 61 ** np.arange(4) % 61)
    common = expected > 40
    rest = [DRAWS - times[common].sum()], [DRAWS - expected[common].sum()]
    assert stats.chisquare(np.append(times[common], rest[0]), np.append(expected[common], rest[1])).pvalue > LEVEL


def test_draws_depend_neither_on_their_number_nor_on_padding_nor_on_the_dtype():
    pmf = km.model("spline2:h=4")
    many = km.sample_counts(pmf, 5000, replicates=DRAWS)
    np.testing.assert_array_equal(km.sample_counts(np.pad(pmf, (0, 9)), 5000, dtype="float32"), np.pad(many[0], (0, 9)))


def test_the_program_has_no_conditional_and_no_loop_of_unknown_length():
    def program(sampler):
        return str(jax.make_jaxpr(lambda sampler: sampler.draw(jax.random.key(0, impl="threefry4x32")))(sampler))

    pmf = km.model("poisson:h=3")
    tabulated, on_a_cpu = program(sampler_for(pmf, 1000)), program(Law(1000, pmf))
    assert [word in text for text in (tabulated, on_a_cpu) for word in ("while[", "cond[")] == [
        False,
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(("cells", "size"), [(3000, 10**6), (2, 2**31), (16, 10**8)])
def test_the_general_sampler_serves_where_tables_would_be_too_large(cells, size):
    assert isinstance(sampler_for(np.full(cells, 1 / cells), size), Law)
