"""Users' text, made safe to show."""

import unicodedata

_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def visible(text: str) -> str:
    r"""Control characters as escapes, so that a name cannot move the cursor, start a line or reverse one.

    >>> print(visible("pond\x1b[2J\n"))
    pond\x1b[2J\n
    """
    return text if text.isprintable() else "".join(ascii(c)[1:-1] if _is_control(c) else c for c in text)


def _is_control(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in _REORDERING
