"""A MkDocs hook that makes a page of each notebook, with the output that `make notebooks` gave it."""

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
# In the repository a page links to the notebook itself, which lies one folder above the manual.
LINK = re.compile(r"\]\(\.\./((?:\.\./)*notebooks/\w+)\.ipynb\)")
PANDAS_STYLE = re.compile(r'<style.*?</style>| border="1"| class="dataframe"| style="[^"]*"', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
        executed = ROOT / "build" / "notebooks" / notebook.name
        if not executed.exists():
            raise PluginError(f"{notebook.name} has not been run. Build the manual with `make docs`.")
        figures: dict[str, bytes] = {}
        cells = json.loads(executed.read_text(encoding="utf-8"))["cells"]
        blocks = [block for cell in cells for block in _blocks(cell, notebook.stem, figures)]
        blocks.append(f"[Download this notebook]({notebook.name}){{ download }}")
        files.append(File.generated(config, f"notebooks/{notebook.stem}.md", content="\n\n".join(blocks)))
        files.append(File.generated(config, f"notebooks/{notebook.name}", abs_src_path=str(notebook)))
        for name, figure in figures.items():
            files.append(File.generated(config, f"notebooks/{name}", content=figure))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return LINK.sub(r"](\1.md)", markdown)


def _blocks(cell: dict[str, Any], notebook: str, figures: dict[str, bytes]) -> Iterator[str]:
    """A cell and its output as Markdown. Its images are added to `figures`."""
    source = "".join(cell["source"])
    yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
    for output in cell.get("outputs", []):
        if output.get("name") == "stderr":  # warnings name paths of the machine that built the manual
            continue
        forms = {kind: "".join(lines) for kind, lines in output.get("data", {"text/plain": output.get("text")}).items()}
        if "image/png" in forms:
            name = f"{notebook}-{len(figures) + 1}.png"
            figures[name] = base64.b64decode(forms["image/png"])
            yield f"![The figure that the code above draws]({name})"
        elif "text/html" in forms:
            yield PANDAS_STYLE.sub("", forms["text/html"])
        else:
            yield f"``` {{ .text .no-copy .output }}\n{forms['text/plain'].rstrip()}\n```"
