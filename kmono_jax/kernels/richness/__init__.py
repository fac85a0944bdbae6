"""The number of classes in a population, and in samples of other sizes.

Here `counts[0]` is S_1, the number of classes seen once, `counts[1]` is S_2, and so on. Their sum is D, the
number observed; only the first cells are read one by one, so the last may hold the whole tail.
"""

from kmono_jax.kernels.richness.arithmetic import head
from kmono_jax.kernels.richness.orders import (
    OrderEstimates,
    empirical_richness,
    fitted_richness,
    unseen_and_error,
    unseen_weights,
)

__all__ = ["OrderEstimates", "empirical_richness", "fitted_richness", "head", "unseen_and_error", "unseen_weights"]
