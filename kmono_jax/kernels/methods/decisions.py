"""Decisions for a batch of data sets at several orders, each at the cheapest stage that settles it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.methods.hypothesis import Hypothesis, Method, ShapeHypothesis
from kmono_jax.kernels.methods.registry import as_method
from kmono_jax.kernels.methods.stages import Stage, Verdict
from kmono_jax.kernels.random.keys import as_wide_key
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.support.device import CACHED_ELEMENTS
from kmono_jax.kernels.support.indexing import Ranks, indices, leaves_at
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import off_power_of_two

_FEW_ITEMS = 256  # a chunk that is not worth cutting to a stage's share
_HELD_AN_ENTRY = 12  # dense contrasts hold about a dozen numbers for each entry of their matrix


def decide(
    keys: Array,
    counts: Float[Array, "batch cells"] | AbstractSample,
    hypotheses: Hypothesis | ShapeHypothesis,
    method: Method | str,
    *,
    active: ArrayLike | None = None,
    chunk_elements: int = CACHED_ELEMENTS,
    most_held: int | None = None,
    sequential: bool = False,
) -> Int[Array, "batch orders"]:
    """A `Verdict` for each data set and each hypothesis.

    Under `vmap` a branch costs as much whether it is taken or not. So this function takes the whole batch, and
    gathers the tests that each stage leaves open into full chunks for the next. No verdict depends on the chunks, or
    on the rest of the batch.

    Args:
        keys: one for each data set.
        counts: a row of multinomial counts for each, or samples stacked along a first axis, as `vmap` builds them.
        hypotheses: stacked along a first axis. Samples need a `ShapeHypothesis`.
        method: a method's object, or its name.
        active: data sets from this number on are skipped, and stay UNDECIDED.
        chunk_elements: about the array elements in a chunk.
        most_held: the most numbers that a chunk keeps alive.
        sequential: skip the hypotheses after a data set's first rejection or failure; they stay UNDECIDED.

    >>> from kmono_jax.kernels import method_named
    >>> keys, counts = jax.random.split(jax.random.key(0)), jnp.array([[400.0, 380.0, 20.0], [600.0, 200.0, 60.0]])
    >>> decide(keys, counts, Hypothesis.stack([1, 2], 2), method_named("p1")).tolist()
    [[0, 1], [0, 0]]
    """
    keys, method = jax.vmap(as_wide_key)(keys), as_method(method)
    batch, orders = len(keys), len(hypotheses.alpha)
    contrasts = jax.eval_shape(
        lambda counts, stack: leaves_at(stack, 0).contrasts(leaves_at(counts, 0)), counts, hypotheses
    )
    method.check(contrasts)
    cells, k_max = contrasts.extent
    count = jnp.asarray(batch if active is None else active, jnp.int32)
    live = jnp.arange(batch, dtype=jnp.int32) < count

    def chunk_size(stage: Stage, items: int, tests_each: int = 1) -> int:
        elements = max(cells * stage.work, contrasts.numbers_held // _HELD_AN_ENTRY)
        most = min(items, max(int(stage.share * items), _FEW_ITEMS), off_power_of_two(chunk_elements // elements))
        if most_held is not None:
            most = min(most, most_held // (tests_each * (stage.numbers_held(cells, k_max) + contrasts.numbers_held)))
        return max(most, 1)

    def by_data_set(stage: Stage, verdicts: Array) -> Array:
        def run(rows: Array, verdicts: Array) -> Array:
            before, found = verdicts[:, rows], _at_all_orders(stage)(keys[rows], leaves_at(counts, rows), hypotheses)
            return verdicts.at[:, rows].set(jnp.where(_open(before), found, before))

        return _settle(live & _open(verdicts).any(axis=0), run, verdicts, chunk_size(stage, batch, orders))

    def by_test(verdicts: Array, wanted: Array, first_order: ArrayLike = 0) -> Array:
        """The remaining stages on the wanted tests, which are listed order by order."""
        for stage in later:

            def run(tests: Array, verdicts: Array, stage: Stage = stage) -> Array:
                order, row = first_order + jax.lax.div(tests, jnp.int32(batch)), jax.lax.rem(tests, jnp.int32(batch))
                found = _over_batch(stage, 0)(keys[row], leaves_at(counts, row), leaves_at(hypotheses, order))
                return verdicts.at[tests].set(found)

            verdicts = _settle(wanted & _open(verdicts), run, verdicts, chunk_size(stage, len(verdicts)))
        return jnp.where(wanted, verdicts, Verdict.UNDECIDED.value)

    def by_order(wanted: Array, screened: tuple[Array, Array]) -> tuple[Array, Array]:
        order, verdicts = screened
        verdicts = by_test(verdicts, wanted, order)
        return verdicts == Verdict.ACCEPT.value, verdicts

    first, *later = (stage if contrasts.columnwise else _row_by_row(stage) for stage in method.contrast_stages)
    verdicts = _screen(first, keys, counts, hypotheses, count, chunk_size(first, batch, orders))
    while later and later[0].shared:
        verdicts = by_data_set(later.pop(0), verdicts)
    if sequential:
        return jax.lax.scan(by_order, varying(live, verdicts), (indices(orders), verdicts))[1].T
    return by_test(verdicts.ravel(), jnp.tile(live, orders)).reshape(orders, batch).T


def _row_by_row(stage: Stage) -> Stage:
    return Stage(stage.decide, stage.work, False, stage.held, stage.share, stage.shared)


def _open(verdicts: Array) -> Array:
    return verdicts == Verdict.UNDECIDED.value


def _at_all_orders(stage: Stage) -> Callable[[Array, Any, Any], Array]:
    """All orders of a data set share its key, so that `vmap` makes their draws once."""
    return jax.vmap(_over_batch(stage, None), (None, None, 0))


def _over_batch(stage: Stage, hypothesis_axis: int | None) -> Callable[[Array, Any, Any], Array]:
    """The stage for data sets along a first axis, with a hypothesis each (axis 0) or one for all (None)."""

    def run(key: Array, counts: Any, hypothesis: Any) -> Array:
        return stage.decide(key, hypothesis.contrasts(counts), hypothesis.alpha).astype(jnp.int8)

    def by_columns(keys: Array, counts: Any, hypothesis: Any) -> Array:
        with jax.numpy_rank_promotion("allow"):
            return run(keys, *jax.tree.map(jnp.transpose, (counts, hypothesis)))

    return by_columns if stage.columnwise else jax.vmap(run, (0, 0, hypothesis_axis))


def _settle(wanted: Array, update: Callable[[Array, Array], Array], verdicts: Array, size: int) -> Array:
    """`update(places, verdicts)` for all the wanted places, `size` at a time."""
    ranks = Ranks.of(wanted)

    def settle_chunk(number: Array, verdicts: Array) -> Array:
        # The last chunk is filled with copies of one item, which cost no more than that item does.
        return update(ranks.places(jnp.minimum(number * size + indices(size), ranks.total - 1)), verdicts)

    return jax.lax.fori_loop(jnp.int32(0), -(-ranks.total // size), settle_chunk, verdicts)


def _screen(stage: Stage, keys: Array, counts: Any, hypotheses: Any, count: Array, size: int) -> Array:
    """The first stage, on the first `count` data sets."""

    def screen(number: Array, verdicts: Array) -> Array:
        some_keys, some = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, number * size, size), (keys, counts))
        found = _at_all_orders(stage)(some_keys, some, hypotheses)
        return jax.lax.dynamic_update_slice_in_dim(verdicts, found, number * size, 1)

    undecided = jnp.full((len(hypotheses.alpha), len(keys)), Verdict.UNDECIDED.value, jnp.int8)
    start = varying(undecided, keys, counts, hypotheses, count)
    if size == len(keys):  # every turn of a loop would make an accelerator wait for the host
        return screen(jnp.int32(0), start)
    return jax.lax.fori_loop(jnp.int32(0), -(-count // size), screen, start)
