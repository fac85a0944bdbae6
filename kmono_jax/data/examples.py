"""Published frequency tables to try the package on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

from kmono_jax.data.abundances import Abundances


@dataclass(frozen=True)
class Example:
    """A table, what it counts, whom it is owed to, and the true number of classes where that is known."""

    abundances: Abundances
    description: str
    credit: str
    true_total: int | None = None


def _example(
    description: str, credit: str, row: str, *, observed: int | None = None, true_total: int | None = None
) -> Example:
    """`row` is S_1, S_2, ...; the classes that it lacks to make `observed` form a lumped last row."""
    classes = [int(number) for number in row.split()]
    if observed is not None:
        classes.append(observed - sum(classes))
    sample = Abundances.from_frequencies(dict(enumerate(classes, 1)), lumped=observed is not None)
    source = f"Example data: {description} ({credit})."
    return Example(replace(sample, source=source), description, credit, true_total)


EXAMPLES: Mapping[str, Example] = MappingProxyType(
    {
        "drug_users": _example(
            "drug users in Los Angeles, by number of treatment episodes",
            "Hser 2001",
            "11982 3893 1959 1002 575 340 214 90 72 36 21 14",
        ),
        "shakespeare": _example(
            "Shakespeare's words, by number of uses",
            "Efron and Thisted 1976",
            "14376 4343 2292 1463 1043 837 638 519 430 364 305 259 242 "
            "223 187 181 179 130 127 128 104 105 99 112 93 74",
            observed=30709,
        ),
        "gut_microbiome": _example(
            "microbial strains in the human gut, by number of times seen",
            "Tap et al. 2009; counts solved from the estimates of Giguelay and Huet",
            "2291 387 148 76 50 34 25 13 12 12 8 2 9",
            observed=3180,
        ),
        "cottontails": _example(
            "cottontail rabbits, by number of captures",
            "Edwards and Eberhardt 1967",
            "43 16 8 6 0 2 1",
            true_total=135,
        ),
        "taxicabs": _example(
            "taxicabs, by number of sightings",
            "as tabulated in NurzhSapargali/caprecap_survey",
            "142 81 49 7 3 1",
            true_total=420,
        ),
        "golf_tees": _example(
            "groups of golf tees, by number of detections",
            "Borchers, Buckland and Zucchini 2002",
            "46 28 21 13 23 14 6 11",
            true_total=250,
        ),
        "accident_claims": _example(
            "insurance policies, by number of accident claims",
            "Simar 1976",
            "1317 239 42 14 4 4 1",
            true_total=9461,
        ),
    }
)
"""Each example by its name, with its description, its credit and any known total."""


def example_names() -> tuple[str, ...]:
    """The names that `example` takes; `EXAMPLES` has each one's credit and true total."""
    return tuple(EXAMPLES)


def example(name: str) -> Abundances:
    """A published table, by name.

    Args:
        name: one of `example_names()`.

    >>> example("drug_users").observed
    20198
    """
    if not isinstance(name, str) or name not in EXAMPLES:
        raise ValueError(f"There is no example {name!r}; choose from {', '.join(EXAMPLES)}.")
    return EXAMPLES[name].abundances
