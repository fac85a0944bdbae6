"""Writing a command that we offer, so that it can be pasted into the user's own shell."""

import os
import re
import shlex
import sys
from collections.abc import Iterable
from typing import Literal

Shell = Literal["posix", "cmd", "powershell"]

_BARE_ON_WINDOWS = re.compile(r"[\w\-./\\:=+]+")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["%$`\u201c-\u201e]|\\$')  # to cmd, to PowerShell, or to the program


def quoted(words: Iterable[str], shell: Shell | None = None) -> str:
    """One line that passes these words unchanged, by default in the shell that seems to have started us.

    >>> words = ["kmono", "richness", "my data.csv"]
    >>> print(quoted(words, "posix"), quoted(words, "cmd"), sep="\\n")
    kmono richness 'my data.csv'
    kmono richness "my data.csv"
    """
    shell = shell or users_shell()
    if shell == "posix":
        return shlex.join(words)
    return " ".join(_on_windows(word, shell) for word in words)


def users_shell() -> Shell:
    """Git Bash and its like set SHELL on Windows too. cmd sets PROMPT, and PowerShell does not."""
    if sys.platform != "win32" or "SHELL" in os.environ:
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"


def _on_windows(word: str, shell: Shell) -> str:
    if _BARE_ON_WINDOWS.fullmatch(word):
        return word
    # Both shells read this alike, so that a wrong guess seldom matters.
    if not _SPECIAL_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    if shell == "powershell":
        doubled = re.sub(r"(['\u2018-\u201b])", r"\1\1", word)  # it takes curly quotes for straight ones
        return f"'{doubled}'"
    # cmd expands %NAME% even between quotes, so each percent sign stands outside them.
    return "^%".join(map(_between_quotes, word.split("%")))


def _between_quotes(text: str) -> str:
    """As a Windows program reads its arguments: a quote is doubled, and so is a backslash that comes before one."""
    if not text:
        return ""
    text = re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""')
    return f'"{text}"'
