"""Fits of a shape to counts."""

from kmono_jax.inference.fit.monotone import fit_monotone
from kmono_jax.inference.fit.reading import MAX_CELLS
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.fit.shapes import fit_shape

__all__ = ["MAX_CELLS", "FitResult", "fit_monotone", "fit_shape"]
