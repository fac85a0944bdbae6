"""What lets a loop run inside `jax.shard_map`."""

from typing import Any, TypeVar

import jax

Tree = TypeVar("Tree")


def varying(state: Tree, *sources: Any) -> Tree:
    """`state`, marked as differing between devices wherever any of `sources` does. Elsewhere this does nothing.

    A loop's first state, and each result of a branch, must vary as the values computed from them will.
    """
    axes = frozenset().union(*map(_axes, jax.tree.leaves((state, sources))))

    def marked(leaf: Any) -> Any:
        missing = tuple(sorted(axes - _axes(leaf), key=str))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(marked, state)


def _axes(leaf: Any) -> frozenset[Any]:
    return jax.typeof(leaf).manual_axis_type.varying if isinstance(leaf, jax.core.Tracer) else frozenset()
