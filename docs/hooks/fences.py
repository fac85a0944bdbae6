"""A MkDocs hook for a fence's second word, which tests/test_docs.py reads: the file that it stands for, or "no-run"."""

import re

FENCE = re.compile(r"^```(\w+) (\S+)$", re.MULTILINE)


def _titled(fence: re.Match[str]) -> str:
    language, word = fence.groups()
    return f"```{language}" if word == "no-run" else f'```{language} title="{word}"'


def on_page_markdown(markdown: str, **_: object) -> str:
    return FENCE.sub(_titled, markdown)
