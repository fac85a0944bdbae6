"""What `rarefy` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.richness.estimates import number
from kmono_jax.inference.richness.results import RichnessResult

if TYPE_CHECKING:
    import pandas as pd

TRUSTED_MULTIPLE = 4  # of a sample's size: as far as the band held its level on real data


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Curve:
    """The classes to expect at each sample size. `numpy.asarray(curve)` is `classes`.

    Attributes:
        sizes: numbers of individuals, or of occasions for presence data, in the order given.
        classes: the expected number of classes at each size.
        lower: the lower edge of the band, at the confidence asked for. Up to the sample's size the band is for the
            mean of all the population's samples. Beyond, it is for this sample once it has grown.
        upper: its upper edge.
        coverage: the share of the population whose class a sample of each size is expected to hold.
        sample_size: the size of the sample itself. Larger sizes are extrapolated.
        target_coverage: the coverage that was asked for.
        further_effort: the individuals or occasions to add to the sample to reach it. It is 0 if the sample already
            has, and None if it cannot be estimated.
        richness: the result of `estimate_richness`, which the curve tends to.
        warnings: what needs care, in plain sentences.
    """

    sizes: NDArray[np.int64]
    classes: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    coverage: NDArray[np.float64]
    sample_size: int
    target_coverage: float
    further_effort: int | None
    richness: RichnessResult
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        """What the sizes count."""
        return "individuals" if self.richness.occasions is None else "occasions"

    @property
    def extrapolated(self) -> NDArray[np.bool_]:
        """Whether each size is past the sample's own."""
        return self.sizes > self.sample_size

    @property
    def headline(self) -> str:
        """The sample's coverage, and the further effort, in two sentences."""
        seen, effort = self.richness.observed, self.further_effort
        target = f"{100 * self.target_coverage:g}%"
        if effort is None:
            advice = f"The effort to reach {target} cannot be estimated."
        elif effort:
            far = self.sample_size + effort > TRUSTED_MULTIPLE * self.sample_size
            caveat = ", which is too far out to be more than a rough guide" if far else ""
            advice = f"Reaching {target} takes about {effort:,} more{caveat}."
        else:
            advice = f"That already reaches {target}."
        return (
            f"{seen:,} {'class' if seen == 1 else 'classes'} in {self.sample_size:,} {self.unit}, "
            f"with a coverage of {self.richness.sample_coverage:.1%}. {advice}"
        )

    def to_rows(self) -> list[dict[str, Any]]:
        """One flat record for each size."""
        columns = {"classes": self.classes, "lower": self.lower, "upper": self.upper, "coverage": self.coverage}
        return [
            {"size": size, **{name: number(values[row]) for name, values in columns.items()}, "extrapolated": beyond}
            for row, (size, beyond) in enumerate(zip(self.sizes.tolist(), self.extrapolated.tolist(), strict=True))
        ]

    def summary(self) -> dict[str, Any]:
        """The figures that do not depend on the sizes, as one flat record."""
        return {
            "observed": self.richness.observed,
            "sample_size": self.sample_size,
            "unit": self.unit,
            "fraction": self.richness.fraction,
            "sample_coverage": self.richness.sample_coverage,
            "target_coverage": self.target_coverage,
            "further_effort": self.further_effort,
        }

    def to_dict(self) -> dict[str, Any]:
        """The summary, the points and the warnings, as strict JSON can hold them."""
        return {**self.summary(), "points": self.to_rows(), "warnings": list(self.warnings)}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each size."""
        import pandas as pd

        return pd.DataFrame(self.to_rows()).astype(dict.fromkeys(("classes", "lower", "upper", "coverage"), float))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.classes, dtype)

    def __repr__(self) -> str:
        style = dict.fromkeys(("classes", "lower", "upper"), "{:.1f}".format) | {"coverage": "{:.1%}".format}
        table = self.to_frame().to_string(index=False, max_rows=12, formatters=style, na_rep="-")
        return "\n".join([self.headline, table, *(f"Warning: {warning}" for warning in self.warnings)])


class Curves(dict[str, Curve]):
    """{sample name: Curve}, in the input's order.

    Attributes:
        problems: {sample name: reason} for the samples that have no curve.
    """

    problems: dict[str, str]

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each sample's `to_dict()`, by name."""
        return {name: curve.to_dict() for name, curve in self.items()}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each sample and size."""
        import pandas as pd

        return pd.DataFrame([{"sample": name, **row} for name, curve in self.items() for row in curve.to_rows()])

    def __repr__(self) -> str:
        lines = [f"{name!r}: {curve.headline}" for name, curve in list(self.items())[:10]]
        if len(self) > 10:
            lines.append(f"... and {len(self) - 10:,} more samples")
        return "\n".join(lines + [f"{name!r}: {reason}" for name, reason in list(self.problems.items())[:10]])
