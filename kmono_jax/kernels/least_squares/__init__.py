"""The k-monotone sequence nearest to the data, with a proof that it is the nearest."""

from kmono_jax.kernels.least_squares.fit import Fit, fit_batch, fit_by_gradient, fit_monotone

__all__ = ["Fit", "fit_batch", "fit_by_gradient", "fit_monotone"]
