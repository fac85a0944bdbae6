"""Abundance data: the container, file readers and examples. Nothing here imports JAX."""

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.examples import EXAMPLES, Example, example, example_names
from kmono_jax.data.samples import Samples, SampleWarning

__all__ = ["EXAMPLES", "Abundances", "Example", "SampleWarning", "Samples", "example", "example_names"]
