"""Moved to `kmono_jax.data.reading.words`."""

from kmono_jax.data.reading.words import means as means
