"""What was counted, by name, so that a row such as "Trap nights (120)" is seen at a glance."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kmono_jax.data import Samples

_COMMONEST, _SINGLETONS = 5, 3
_LONGEST_NAME = 40


def what_was_counted(samples: "Samples") -> list[str]:
    """Up to three lines, to follow the description of the reading. Data without names may give none."""
    highest: dict[str, int] = {}
    for sample in samples.values():
        for name, count in sample.named:
            highest[name] = max(count, highest.get(name, 0))
    common = sorted((name for name in highest if highest[name] > 1), key=lambda name: -highest[name])
    single = [name for name in highest if highest[name] == 1]

    in_units = any(sample.occasions for sample in samples.values())
    where = " in one sample" if len(samples) > 1 else ""
    lines = []
    if common:
        named = ", ".join(f"{_short(name)} ({highest[name]:,})" for name in common[:_COMMONEST])
        lines.append(f"Most {'often found' if in_units else 'abundant'}{where}: {named}.")
    if single:
        lines.append(f"Seen once{where}, for example: {', '.join(map(_short, single[:_SINGLETONS]))}.")
    if samples.left_out:
        lines.append(f"Left out: {'; '.join(samples.left_out)}.")
    return lines


def _short(name: str) -> str:
    """The end of a lineage says more than its start."""
    if len(name) <= _LONGEST_NAME:
        return name
    return f"...{name[-_LONGEST_NAME:]}" if ";" in name or "|" in name else f"{name[:_LONGEST_NAME]}..."
