"""Lets `from kmono_jax.shapes import Linear` work. The shapes are kernels, and live in `kmono_jax.kernels.shapes`."""

import sys

from kmono_jax.kernels import shapes
from kmono_jax.kernels.shapes import *  # noqa: F403  (for type checkers)

sys.modules[__name__] = shapes
