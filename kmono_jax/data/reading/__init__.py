"""From a user's file to samples. Imports run one way: cells, roles, screening, samples, layouts, formats, files."""

from kmono_jax._aliases import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
