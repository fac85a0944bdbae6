"""Tests of k-monotonicity, the degree of monotonicity and the number of classes, in JAX."""

from kmono_jax._aliases import exports

__version__ = "0.1.0"

# The stub beside this file lists the names. Each loads on first use, so the command and the readers start without JAX.
__getattr__, __dir__, __all__ = exports(__name__, __file__, hidden=("kernels", "plot", "reference", "shapes"))
