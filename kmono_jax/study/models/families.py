"""A family of models: one model for each value of a parameter, such as the size of an effect."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import numpy as np

from kmono_jax.study.models import named

# The parameter becomes a column of a study's table, beside these.
_TAKEN = ("model", "family", "size", "method", "k", "shape", "alpha", "degree", "estimator", "loss", "replicates")


class Membership(TypedDict):
    """What a study records of a model that belongs to a family."""

    family: str
    parameter: str
    value: float


@dataclass(frozen=True)
class Family:
    """Models that differ in one number. `family` makes one.

    Attributes:
        name: what a study calls the family, unless it is given another name there.
        parameter: the number's name.
        members: the model at each of its values.
    """

    name: str
    parameter: str
    members: Mapping[float, Any]


def family(model: str | Callable[..., Any], /, **parameter: Iterable[float]) -> Family:
    """A model for each value of one parameter. A study keeps the parameter as a column, and draws power against it.

    Args:
        model: a `model`'s name that lacks the parameter; a function of the parameter alone, which returns any
            model; or a JAX function `my_model(key, size, effect)` that returns counts.
        parameter: one keyword, with its values, as in `effect=[0, 0.1, 0.2]`.

    >>> list(family("poisson", rate=[0.5, 0.6]).members)
    [0.5, 0.6]
    >>> family(lambda gap: [0.5 - gap, 0.5 + gap], gap=[0, 0.25]).members[0.25]
    [0.25, 0.75]
    """
    if len(parameter) != 1:
        raise ValueError(f"family takes one parameter, as in effect=[0, 0.1, 0.2]; got {list(parameter)}.")
    ((name, given),) = parameter.items()
    if name in _TAKEN:
        raise ValueError(f"{name!r} is a column of a study's table; give the family's parameter another name.")
    build = _builder(model, name)
    title = model if isinstance(model, str) else getattr(getattr(model, "func", model), "__name__", "family")
    return Family(title, name, {value: build(value) for value in _checked_values(given, name)})


def expanded(models: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Membership]]:
    """The models, with each family replaced by its members, named as in "bump:effect=0.1"; and which those are."""
    pairs: list[tuple[str, Any]] = []
    memberships: dict[str, Membership] = {}
    for name, model in models.items():
        if not isinstance(model, Family):
            pairs.append((name, model))
            continue
        for value, member in model.members.items():
            label = f"{name}{',' if ':' in name else ':'}{model.parameter}={value:.12g}"
            pairs.append((label, member))
            memberships[label] = Membership(family=name, parameter=model.parameter, value=value)
    labels = [label for label, _ in pairs]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"Two models are called {repeated[0]!r}; rename one of them, or its family.")
    return dict(pairs), memberships


def _checked_values(given: Any, name: str) -> list[Any]:
    values = np.asarray(list(given) if isinstance(given, Iterable) else given, object).ravel().tolist()
    values = [value.item() if isinstance(value, np.generic) or hasattr(value, "item") else value for value in values]
    numeric = all(isinstance(value, numbers.Real) and math.isfinite(value) for value in values)
    if not values or not numeric or len(set(values)) < len(values):
        raise ValueError(f"{name} must list at least one finite number, and each once; got {given!r}.")
    return values


def _builder(model: Any, name: str) -> Callable[[float], Any]:
    """The function from a value to its model."""
    if isinstance(model, str):
        return lambda value: named.model(model, **{name: value})
    if callable(model):
        if _takes(model, **{name: 0}):
            return lambda value: model(**{name: value})
        if _takes(model, "key", "size", **{name: 0}):
            return lambda value: partial(model, **{name: value})
        if _takes(model, 0):
            return model
    raise ValueError(
        f"A family needs a model's name, a function of {name} that returns a model, or def my_model(key, size, "
        f"{name}) in JAX; got {model!r}."
    )


def _takes(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> bool:
    try:
        inspect.signature(function).bind(*args, **kwargs)
    except TypeError:
        return False
    return True
