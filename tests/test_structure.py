"""The package has no import circle, and no logic in an `__init__.py`."""

import ast
import graphlib
from pathlib import Path

import pytest

import kmono_jax

PACKAGE = Path(kmono_jax.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}
PACKAGES = [name for name in SOURCES if any(other.startswith(f"{name}.") for other in SOURCES)]


def imports_of(source, modules):
    """Those inside a function or under TYPE_CHECKING count too: they hide a circle, and do not break it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def circle(sources):
    graph = {name: set(imports_of(source, sources)) & set(sources) for name, source in sources.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def logic_in(source):
    """All but the docstring, imports, and names such as `__all__` and `__getattr__` that say what is exported."""
    for statement in ast.parse(source).body:
        match statement:
            case ast.Expr(value=ast.Constant()) | ast.Import() | ast.ImportFrom():
                continue
            case ast.Assign(targets=[target]):
                names = [node.id for node in ast.walk(target) if isinstance(node, ast.Name)]
                if all(name.startswith("__") for name in names):
                    continue
        yield ast.unparse(statement).partition("\n")[0]


def test_there_is_no_import_circle():
    assert circle(SOURCES) == []


@pytest.mark.parametrize("package", PACKAGES)
def test_an_init_file_holds_no_logic(package):
    assert list(logic_in(SOURCES[package])) == []


def test_the_checks_can_fail():
    assert circle({"p": "", "p.a": "from p import b", "p.b": "def late():\n    from p.a import name"})
    assert list(logic_in('"""Text."""\nimport os\n__all__ = []\nLIMIT = 3\ndef f(): pass')) == ["LIMIT = 3", "def f():"]
