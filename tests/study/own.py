"""A user's test and generator, whose power is known exactly. They are quick to compile."""

from contextlib import contextmanager

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc

SHARES = [0.45, 0.55]


def sign_test(key, counts, k):
    """P(Binomial(n, 1/2) <= counts[0]), for the n observations of the first two cells."""
    return jnp.where(counts[1] > 0, betainc(counts[1], counts[0] + 1, 0.5), 1.0)


def poisson_counts(key, size):
    return jax.random.poisson(key, size * jnp.array(SHARES))


def coin(key, counts, k):
    return jax.random.uniform(key)


def die(key, size):
    return jax.random.randint(key, (3,), 1, 7)


# A study of this takes a moment to compile, for the tests of what surrounds a study.
CHEAP = {"models": die, "methods": coin, "ks": 1}


@contextmanager
def compilations():
    """A list that grows whenever JAX lowers a program, whether or not its cache then holds the result."""
    lowered = []

    def listener(event, *_, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
