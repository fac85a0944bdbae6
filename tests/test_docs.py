"""The examples of the README and the manual run, and the reference leaves nothing out."""

import ast
import doctest
import importlib.util
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import kmono_jax as km
from kmono_jax.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block is its language, then perhaps the file that it stands for, or "no-run" where it needs a cluster or minutes.
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
NAMESPACES = [km, km.shapes, km.kernels, km.plot]
PUBLIC = {f"{module.__name__}.{name}": (module, name) for module in NAMESPACES for name in module.__all__}
FLAG = re.compile(r"(?<![\w-])--?[a-z][a-z-]*")


def run_pycon(text, namespace, page):
    example = doctest.DocTestParser().get_doctest(text, namespace, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(example, clear_globs=False).failed
    namespace.update(example.globs)


def run_command(line, shown=""):
    result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
    assert result.exit_code == 0, f"{line}\n{result.output}"
    assert not shown.strip() or doctest.OutputChecker().check_output(shown, result.stdout, FLAGS), result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KMONO_NO_CACHE", "1")
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, label, body in BLOCK.findall(text):
        if label == "no-run":
            continue
        if label:
            Path(label).write_text(body, encoding="utf-8")
        elif language == "pycon":
            run_pycon(body, namespace, page)
        elif language == "python":
            exec(body, namespace)
        elif language == "console":
            for line, shown in re.findall(r"^\$ (kmono .*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                run_command(line, shown)
        elif language == "sh":
            for line in re.findall(r"^kmono .*", body, re.MULTILINE):
                run_command(line)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


def test_every_benchmark_that_the_manual_names_exists():
    named = {name for page in PAGES for name in re.findall(r"-m (benchmarks[.a-z_]+[a-z])", page.read_text("utf-8"))}
    assert len(named) > 10
    assert [name for name in named if not importlib.util.find_spec(name)] == []


def hook(name):
    return runpy.run_path(str(ROOT / "docs" / "hooks" / f"{name}.py"))


def test_the_reference_has_one_entry_for_every_public_name():
    expand = hook("exports")["on_page_markdown"]
    text = "\n".join(expand(page.read_text(encoding="utf-8")) for page in (ROOT / "docs" / "reference").rglob("*.md"))
    entries = re.findall(r"^::: (\S+)", text, re.MULTILINE)
    assert sorted(entry for entry in entries if entry in PUBLIC) == sorted(PUBLIC)


def written_docstring(module, name):
    """What stands at the name's definition in the source, which is all that the reference shows."""
    spec = importlib.util.find_spec(module)
    stub = Path(spec.origin).with_suffix(".pyi")
    source = stub if stub.exists() else Path(spec.origin)
    body = ast.parse(source.read_text(encoding="utf-8")).body
    # From the end, since overloads come before their function.
    for statement, following in reversed(list(zip(body, [*body[1:], ast.Pass()], strict=True))):
        match statement:
            case ast.FunctionDef() | ast.ClassDef() if statement.name == name:
                return ast.get_docstring(statement)
            case ast.Assign(targets=[ast.Name(id=target)]) | ast.AnnAssign(target=ast.Name(id=target)) if (
                target == name
            ):
                return ast.get_docstring(ast.Module([following], []))
            case ast.ImportFrom():
                for alias in statement.names:
                    if (alias.asname or alias.name) == name:
                        origin = importlib.util.resolve_name("." * statement.level + statement.module, spec.parent)
                        return written_docstring(origin, alias.name)
    return None


def test_every_public_name_has_a_docstring_of_its_own():
    written = {path: written_docstring(module.__name__, name) for path, (module, name) in PUBLIC.items()}
    assert [path for path, text in written.items() if not text] == []
    # help() must show the same text, and not that of a wrapper.
    values = {path: getattr(*place) for path, place in PUBLIC.items()}
    shown = {
        path: inspect.getdoc(value) for path, value in values.items() if inspect.isclass(value) or is_function(value)
    }
    assert [path for path, text in shown.items() if text != written[path]] == []


def is_function(value):
    """Jitted and partial functions count, and type aliases do not."""
    return callable(value) and not inspect.isclass(value) and type(value).__module__ != "typing"


def test_every_kernel_function_has_an_example_that_calls_it():
    functions = {name: value for name in km.kernels.__all__ if is_function(value := getattr(km.kernels, name))}
    examples = {name: doctest.DocTestParser().get_examples(value.__doc__ or "") for name, value in functions.items()}
    used = {name: re.findall(r"\w+", " ".join(line.source for line in lines)) for name, lines in examples.items()}
    assert [name for name in functions if name not in used[name]] == []


def flags_of(command):
    names = (name for option in command.params for name in (*option.opts, *option.secondary_opts))
    return {name for name in names if name.startswith("-")} | {"-h", "--help"}


def flags_on(page):
    text = BLOCK.sub("", (ROOT / "docs" / "reference" / page).read_text(encoding="utf-8")).replace("python -m", "")
    return set(FLAG.findall(" ".join(re.findall(r"`([^`]+)`", text))))


KMONO = typer.main.get_command(app)


@pytest.mark.parametrize("name", KMONO.commands)
def test_a_command_has_a_page_with_every_flag_and_no_other(name):
    real, own = flags_of(KMONO.commands[name]), flags_on(f"commands/{name}.md")
    assert real - own - flags_on("command-line.md") - flags_on("commands/input.md") == set()
    assert own - real == set()


def test_the_common_pages_name_only_real_flags():
    common = flags_on("command-line.md") | flags_on("commands/input.md")
    assert flags_of(KMONO) <= common <= flags_of(KMONO).union(*map(flags_of, KMONO.commands.values()))
