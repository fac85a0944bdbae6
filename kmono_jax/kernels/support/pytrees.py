"""The base of the classes that pass through `jit` and `vmap`: shapes, samples and contrasts."""

from dataclasses import Field, fields
from typing import Any

import jax

# An array: JAX's in a kernel, or NumPy's on its way into a compiled program.
Leaf = Any
# The metadata of a field that is part of a compiled program, where the others are its arguments.
STATIC = {"static": True}


class Pytree:
    """Every subclass is a JAX pytree. It must be a dataclass, whose fields are its leaves unless they are `STATIC`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, _flatten, lambda names, leaves: _unflatten(cls, names, leaves))


def _is_static(one: Field[Any]) -> bool:
    return one.metadata.get("static", False)


def _flatten(node: Any) -> tuple[list[Any], Any]:
    names = tuple(one.name for one in fields(node) if not _is_static(one))
    settings = tuple((one.name, getattr(node, one.name)) for one in fields(node) if _is_static(one))
    return [getattr(node, name) for name in names], (names, settings)


def _unflatten(cls: type, structure: Any, leaves: Any) -> Any:
    # JAX passes placeholders as leaves, which a constructor's checks would refuse.
    names, settings = structure
    node: Any = object.__new__(cls)
    vars(node).update(zip(names, leaves, strict=True))
    vars(node).update(settings)
    return node
