"""P1 and P2: the least row against the least row of its Gaussian limit."""

from kmono_jax.kernels.methods.gaussian.tuned import P1, P2, GaussianTest

__all__ = ["P1", "P2", "GaussianTest"]
