"""The shapes that a pmf can be supposed to have."""

from kmono_jax._aliases import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
