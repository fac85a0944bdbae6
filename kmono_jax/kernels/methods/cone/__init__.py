"""The tests that measure the distance from the counts to the whole shape."""

from kmono_jax.kernels.methods.cone.pearson import Cone

__all__ = ["Cone"]
