"""Every argument of every public function is described under `Args:`, which is what the reference shows."""

import inspect
import re
import typing

import pytest

import kmono_jax as km

NAMESPACES = [km, km.shapes, km.kernels, km.plot]
SECTION = re.compile(r"^(?:Args|Attributes):\n((?: {4}.*\n|\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^ {4}([\w*, ]+):(.*\n(?: {5,}.*\n)*)", re.MULTILINE)


def entries(function):
    """{argument: its description}. One entry may describe several, as in `sizes, ks: ...`."""
    sections = "".join(SECTION.findall((inspect.getdoc(function) or "") + "\n"))
    return {name.strip(" *"): text for names, text in ENTRY.findall(sections) for name in names.split(",")}


def cited(text):
    """The public functions and classes that a description names in backticks."""
    names = [name.rpartition(".")[2] for name in re.findall(r"`([\w.]+)`", text)]
    return [getattr(space, name) for space in NAMESPACES for name in names if name in space.__all__]


def undescribed(function):
    described, missing = entries(function), []
    for name, parameter in inspect.signature(function).parameters.items():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            # Each option that `**name` stands for is described here, or by an entry that this one links to.
            (options,) = typing.get_args(parameter.annotation)
            linked = {option for other in cited(described.get(name, "")) for option in entries(other)}
            missing += [option for option in options.__annotations__ if option not in {*described, *linked}]
        elif name not in ("self", "cls") and not described.get(name, "").strip():
            missing.append(name)
    return missing


def public_functions():
    """Those of each namespace, and the methods of its classes that have a docstring, and so an entry."""
    for space in NAMESPACES:
        for name in space.__all__:
            value = getattr(space, name)
            if inspect.isclass(value):
                for member, method in inspect.getmembers(value, inspect.isroutine):
                    ours = (getattr(method, "__module__", None) or "").startswith("kmono_jax")
                    if ours and callable(method) and method.__doc__ and not member.startswith("_"):
                        yield f"{space.__name__}.{name}.{member}", method
            elif callable(value) and type(value).__module__ != "typing":
                yield f"{space.__name__}.{name}", value


FUNCTIONS = dict(public_functions())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described(name):
    assert undescribed(FUNCTIONS[name]) == []


def test_the_check_sees_a_missing_argument():
    class Options(typing.TypedDict):
        seed: int
        colour: str

    def function(a, b, c, d, **options: typing.Unpack[Options]):
        """It mentions `c`.

        Args:
            a, b: two at once,
                d: on a further line.
            **options: as for `monotonicity_test`.
        """

    assert undescribed(function) == ["c", "d", "colour"]
