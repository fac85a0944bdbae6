"""A MkDocs hook that puts every public name into the reference, so that a new export needs no edit to a page.

A line `<!-- exports from MODULE -->` becomes the entries of the names that come from that module or from beneath it.
Where several such lines match a name, the longest module wins. `<!-- index of PACKAGE -->` becomes a list of links.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Each public namespace, and the package that it is.
PACKAGES = {
    "kmono_jax": "kmono_jax",
    "kmono_jax.shapes": "kmono_jax.kernels.shapes",
    "kmono_jax.kernels": "kmono_jax.kernels",
    "kmono_jax.plot": "kmono_jax.plot",
}
EXPORTS = re.compile(r"^<!-- exports from ([\w.]+) -->$", re.MULTILINE)
INDEX = re.compile(r"^<!-- index of ([\w.]+) -->$", re.MULTILINE)


def exports(namespace: str) -> dict[str, str]:
    """{name: the module that it is imported from}, read without importing JAX."""
    package = PACKAGES[namespace]
    listing = max(ROOT.joinpath(*package.split(".")).glob("__init__.py*"))  # the stub, if there is one
    statements = ast.parse(listing.read_text(encoding="utf-8")).body
    return {
        alias.asname or alias.name: f"{package}.{statement.module}" if statement.level else statement.module
        for statement in statements
        if isinstance(statement, ast.ImportFrom) and statement.module
        for alias in statement.names
        if f"{namespace}.{alias.name}" not in PACKAGES
    }


def places() -> dict[str, list[str]]:
    """{module of an `exports from` line: the full public names that stand there}, with functions before classes."""
    pages = (ROOT / "docs" / "reference").rglob("*.md")
    placed: dict[str, list[str]] = {line: [] for page in pages for line in EXPORTS.findall(page.read_text("utf-8"))}
    for package in PACKAGES:
        for name, module in sorted(exports(package).items(), key=lambda item: item[0][0].isupper()):
            matches = [line for line in placed if f"{module}.".startswith(f"{line}.")]
            if not matches:
                raise LookupError(
                    f"No page shows {name}. Add <!-- exports from {module} --> to docs/reference/python/."
                )
            placed[max(matches, key=len)].append(f"{PACKAGES[package]}.{name}")
    return placed


def _entries(line: re.Match[str]) -> str:
    level = 3 if "\n## " in line.string[: line.start()] else 2
    return "\n".join(f"::: {name}\n    options:\n      heading_level: {level}\n" for name in places()[line[1]])


def _index(line: re.Match[str]) -> str:
    return ", ".join(f"[`{name}`][{PACKAGES[line[1]]}.{name}]" for name in sorted(exports(line[1]), key=str.lower))


def on_page_markdown(markdown: str, **_: object) -> str:
    return INDEX.sub(_index, EXPORTS.sub(_entries, markdown))
