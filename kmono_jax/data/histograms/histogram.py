"""Cell totals, with what is known of how they were sampled."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kmono_jax.data.checks import flag
from kmono_jax.data.histograms.design import Design, Floats, dense_design, given_design, unit_of

if TYPE_CHECKING:
    import pandas as pd

Closed = Literal["left", "right"]

# The covariance is a cells-by-cells matrix.
MAX_DESIGN_CELLS = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Histogram:
    """Cell totals, and how they were sampled. Build one with `histogram`, `from_clusters` or `from_covariance`.

    The tests, the degree, the fits and the bootstrap take it in place of counts.

    Attributes:
        counts: the count, or the sum of the weights, in each cell. A batch of histograms has more axes first.
        truncated: whether the cells were cut from a longer range, so that nothing is known past the last.
        edges: those of the bins. A whole value v has the bin from v - 0.5 to v + 0.5. None for bare cells.
        closed: the side of a bin that holds a value on its edge.
        size: the number of observations in the cells; NaN where only weighted totals are known.
        share: the share of all observations, by weight, that lie in the cells.
        design: None for independent, unweighted observations. Otherwise the properties below read it.
        on_edges: the number of observations on an edge between two bins, for which `closed` matters.
    """

    counts: Floats
    truncated: bool = False
    edges: Floats | None = None
    closed: Closed = "left"
    size: Any = np.nan
    share: float = 1.0
    design: Design | None = None
    on_edges: int = 0

    @classmethod
    def from_clusters(cls, totals: ArrayLike, truncated: bool = False) -> "Histogram":
        """The histogram of independent clusters.

        Args:
            totals: `totals[..., g, j]` is cluster g's count, or sum of weights, in cell j.
            truncated: whether nothing is known past the last cell.

        >>> Histogram.from_clusters([[3, 1], [1, 3]]).covariance.tolist()
        [[4.0, -4.0], [-4.0, 4.0]]
        """
        array = _not_negative(totals, "totals")
        if array.ndim < 2 or array.shape[-2] < 2:
            raise ValueError(
                f"totals needs a row for each of two or more clusters, and a column for each cell; got shape "
                f"{array.shape}. One cluster cannot show how clusters vary."
            )
        check_design_cells(array.shape[-1])
        counts, design = dense_design(array)
        size = np.where(np.all(counts == np.round(counts), axis=-1), counts.sum(axis=-1), np.nan)
        return cls(counts, flag(truncated, "truncated"), size=size[()], design=design)

    @classmethod
    def from_covariance(cls, counts: ArrayLike, covariance: ArrayLike, truncated: bool = False) -> "Histogram":
        """The histogram with a covariance from elsewhere, such as a survey's replicate weights. It is taken as known.

        Args:
            counts: the total or the share of each cell.
            covariance: that of `counts`, in their unit. What it says of their sum is left out, since a shape speaks
                of shares.
            truncated: whether nothing is known past the last cell.

        >>> float(Histogram.from_covariance([0.5, 0.5], [[0.01, -0.01], [-0.01, 0.01]]).effective_size)
        25.0
        """
        array = _not_negative(counts, "counts")
        check_design_cells(array.shape[-1])
        design = given_design(array, _covariance_for(array, covariance))
        size = np.where(np.all(array == np.round(array), axis=-1), array.sum(axis=-1), np.nan)
        return cls(array, flag(truncated, "truncated"), size=size[()], design=design)

    @property
    def covariance(self) -> Floats:
        """That of the counts, given their sum."""
        if self.design is not None:
            return self.design.covariance
        return np.diag(self.counts) - np.outer(self.counts, self.counts / self.counts.sum())

    @property
    def clusters(self) -> Any:
        """The number of independent units: the clusters, or else the observations. Infinite for a given covariance."""
        return self.size if self.design is None else self.design.clusters[()]

    @property
    def effective_clusters(self) -> Any:
        """As many units of equal weight would be worth the same."""
        return self.size if self.design is None else self.design.effective_clusters[()]

    @property
    def effective_size(self) -> Any:
        """As many independent observations would give the cells' shares the same total variance."""
        if self.design is None:
            return self.size
        unit = unit_of(self.counts, self.design.covariance)
        return (self.counts.sum(axis=-1) / np.where(unit > 0, unit, np.nan))[()]

    @property
    def design_effect(self) -> Any:
        """The size over the effective size: the factor by which the design multiplies the variances."""
        return self.size / self.effective_size

    def to_frame(self) -> "pd.DataFrame":
        """One row for each cell of one histogram, with its share and that share's standard error."""
        import pandas as pd

        if self.counts.ndim > 1:
            raise ValueError(f"to_frame takes one histogram, and this is a batch of shape {self.counts.shape[:-1]}.")
        total = self.counts.sum()
        variances = self.counts * (1 - self.counts / total) if self.design is None else np.diag(self.covariance)
        bins = {} if self.edges is None else {"lower": self.edges[:-1], "upper": self.edges[1:]}
        errors = np.sqrt(np.maximum(variances, 0)) / total
        columns = {"count": self.counts, "share": self.counts / total, "standard_error": errors}
        return pd.DataFrame({"cell": np.arange(len(self.counts)), **bins, **columns})

    def __repr__(self) -> str:
        *batch, cells = self.counts.shape
        span = "" if self.edges is None else f" from {self.edges[0]:g} to {self.edges[-1]:g}"
        title = f"{cells} cells{span}" + (", truncated" if self.truncated else "")
        if batch:
            return f"{np.prod(batch):,} histograms of {title}"
        facts = [] if np.isnan(self.size) else [f"{self.size:,.0f} observations"]
        if self.design is not None:
            facts += [f"{self.clusters:,.0f} clusters"] if np.isfinite(self.clusters) else []
            facts.append(f"effective sample size {self.effective_size:,.0f}")
        return f"Histogram of {title}: {', '.join(facts)}"


def check_design_cells(cells: int) -> None:
    if cells > MAX_DESIGN_CELLS:
        raise ValueError(
            f"There are {cells:,} cells, and clusters, weights or a covariance allow {MAX_DESIGN_CELLS:,}; "
            "use wider bins, or a range."
        )


def _not_negative(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(np.ma.filled(values, np.nan) if np.ma.is_masked(values) else values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error}).") from None
    if not array.ndim or not array.size:
        raise ValueError(f"{name} must have one value for each cell; got shape {array.shape}.")
    if not (array.min() >= 0 and array.max() < np.inf):
        place = np.argwhere(~np.isfinite(array) | (array < 0))[0].tolist()
        raise ValueError(f"{name}{place} is {array[tuple(place)]:g}: values must be finite and not negative.")
    return array


def _covariance_for(counts: Floats, covariance: ArrayLike) -> Floats:
    matrix, wanted = np.asarray(covariance, np.float64), (*counts.shape, counts.shape[-1])
    if matrix.shape not in (wanted, wanted[-2:]):
        raise ValueError(f"covariance must have shape {wanted}, a row and a column for each cell; got {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError("covariance holds NaN or infinity; every entry must be a finite number.")
    # A published covariance has few digits.
    rounding = 1e-4 * abs(matrix).max(axis=(-2, -1))
    if np.any(abs(matrix - matrix.mT).max(axis=(-2, -1)) > rounding):
        raise ValueError("covariance is not symmetric; pass the whole matrix, not a triangle or a root of it.")
    values, vectors = np.linalg.eigh((matrix + matrix.mT) / 2)
    if np.any(values[..., 0] < -rounding):
        raise ValueError(
            f"covariance has the eigenvalue {values.min():.3g}, so it gives some sum of cells a negative variance; "
            "check its entries, or give them with more digits."
        )
    return matrix - (vectors * np.minimum(values, 0)[..., None, :]) @ vectors.mT
