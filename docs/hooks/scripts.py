"""A MkDocs hook that copies into the site what `make docs` got from npm, so that no page needs a network."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

INSTALLED = Path(__file__).parents[2] / "build" / "node_modules"
# KaTeX typesets the formulas, and iframe-worker lets the search run on a page that was opened from the disk.
WANTED = [
    "katex/LICENSE",
    "katex/dist/katex.min.*",
    "katex/dist/fonts/*.woff2",
    "iframe-worker/LICENSE",
    "iframe-worker/shim/index.js",
]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for pattern in WANTED:
        paths = list(INSTALLED.glob(pattern))
        if not paths:
            raise PluginError(f"{pattern} is not installed. Build the manual with `make docs`.")
        for path in paths:
            name = f"assets/{path.relative_to(INSTALLED).as_posix()}"
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files
