"""How the observations were drawn: their cell totals, what is known past the last cell, and their covariance."""

from kmono_jax.kernels.samples.base import AbstractSample
from kmono_jax.kernels.samples.clustered import Clustered
from kmono_jax.kernels.samples.multinomial import Multinomial

__all__ = ["AbstractSample", "Clustered", "Multinomial"]
