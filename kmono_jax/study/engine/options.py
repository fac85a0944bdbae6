"""Checks on the options of a study that list several values."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any


def distinct(values: Any, name: str, check: Any) -> tuple[Any, ...]:
    """One value or several, each checked, as a tuple with no repeats."""
    items = tuple(map(check, values if _is_several(values) else [values]))
    if not items or len(set(items)) < len(items):
        raise ValueError(f"{name} must list at least one value, and each once; got {list(items)}.")
    return items


def labelled(values: Any, option: str, label_of: Callable[[Any], str]) -> dict[str, Any]:
    """{label: value}, from such a mapping, or from one value or several, which `label_of` names."""
    if isinstance(values, Mapping):
        labels, items = list(values), list(values.values())
    else:
        items = list(values) if _is_several(values) else [values]
        labels = list(map(label_of, items))
    if not all(isinstance(label, str) for label in labels):
        raise ValueError(f'{option} needs names that are text, as in {{"mine": ...}}; got {labels}.')
    return dict(zip(distinct(labels, option, str), items, strict=True))


def _is_several(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", None) != 0
