"""The least-squares fits of a batch at every order, as `fitted_richness` takes them."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from kmono_jax.kernels.richness import head
from kmono_jax.kernels.status import Status


def fit_orders(
    counts: Float[Array, "batch cells"], k_max: int, *, lumped: Int[Array, " batch"] | None = None
) -> tuple[Float[Array, "batch k_max k_max"], Int[Array, "batch k_max"]]:
    """The first k_max cells of each row's fit at the orders 1..k_max, and the status of each fit.

    An order whose estimate would read the row's cell `lumped` is UNDEFINED.
    """
    # The solver brings in optax, which the empirical estimator should not wait for.
    from kmono_jax.kernels.least_squares.fit import fit_batch

    # A fit may go on past the data, and the estimate reads that part too.
    counts = head(counts, max(counts.shape[1], k_max))

    def fit(k: Array) -> tuple[Array, Array]:
        fits = fit_batch(counts, k, k_max=k_max, lumped_at=lumped)
        status = fits.status if lumped is None else jnp.where(k > lumped, Status.UNDEFINED.value, fits.status)
        return fits.pmf[:, :k_max], status

    pmfs, status = jax.lax.map(fit, jnp.arange(1, k_max + 1, dtype=jnp.int32))
    return pmfs.swapaxes(0, 1), status.T
