"""Models whose counts are not multinomial from one pmf. They are functions, as a user's own models are."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.inference.validation import check_between, check_choice, check_flag
from kmono_jax.kernels.random.sampling import multinomial
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.study.models import as_pmf

Sampler = Callable[[Array, int], Array]

_TRIES = 8  # each is accepted with probability over 0.95, so all fail for under 4e-11 of the draws


def overdispersed(pmf: Any, correlation: float) -> Sampler:
    """Dirichlet-multinomial counts: each data set has a pmf of its own, whose mean is `pmf`.

    Any two observations have this `correlation`, so every variance is 1 + (size - 1) correlation times the
    multinomial's. `pmf` may be a `model`'s name.

    >>> int(overdispersed("poisson:h=2", 0.001)(jax.random.key(0), 500).sum())
    500
    """
    shapes = as_pmf(pmf) * (1 / check_between(correlation, "correlation", 0, 1) - 1)

    def dirichlet_multinomial(key: Array, size: int) -> Array:
        pmf_key, counts_key = jax.random.split(key)
        return multinomial(counts_key, size, jax.nn.softmax(_log_gammas(pmf_key, jnp.asarray(shapes)))).counts

    return dirichlet_multinomial


def _log_gammas(key: Array, shapes: Array) -> Array:
    """The logarithms of gamma draws, since that of a rare cell underflows. A shape of 0 gives minus infinity.

    This is Marsaglia and Tsang's method at shape + 1, with all its tries made at once: `jax.random.loggamma` loops
    over every draw of a batch, and takes many times as long as the rest of a replicate.
    """
    normal_key, uniform_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (_TRIES, len(shapes)), shapes.dtype)
    logs = jnp.log1p(-jax.random.uniform(uniform_key, (_TRIES + 1, len(shapes)), shapes.dtype))
    scale = shapes[None] + 2 / 3
    step = normals / jnp.sqrt(9 * scale)
    accepted = logs[1:] < normals**2 / 2 + 3 * scale * (jnp.log1p(step) - step - step**2 - step**3 / 3)
    first = jnp.take_along_axis(jnp.where(accepted, step, 0), jnp.argmax(accepted, axis=0)[None], axis=0)[0]
    return jnp.where(shapes > 0, jnp.log(scale[0]) + 3 * jnp.log1p(first) + logs[0] / shapes, -jnp.inf)


def contaminated(pmf: Any, contaminant: Any, share: float, *, fixed: bool = False) -> Sampler:
    """Counts in which each observation comes from `contaminant` with probability `share`, and otherwise from `pmf`.

    With `fixed`, the nearest whole number to that share does, in every data set. Either pmf may be a `model`'s name.

    >>> contaminated([1.0], [0, 0, 1.0], 0.02, fixed=True)(jax.random.key(0), 500).tolist()
    [490.0, 0.0, 10.0]
    """
    pmfs = as_pmf(pmf), as_pmf(contaminant, "contaminant")
    clean, foreign = (pad_cells(one, max(map(len, pmfs))) for one in pmfs)
    share, fixed = check_between(share, "share", 0, 1), check_flag(fixed, "fixed")

    def contaminated_multinomial(key: Array, size: int) -> Array:
        if not fixed:
            return multinomial(key, size, (1 - share) * clean + share * foreign).counts
        strays = round(share * size)
        sizes, both = jnp.array([size - strays, strays]), jnp.array([clean, foreign])
        return jax.vmap(multinomial)(jax.random.split(key), sizes, both).counts.sum(axis=0)

    return contaminated_multinomial


SAMPLERS: dict[str, Callable[..., Sampler]] = {"overdispersed": overdispersed, "contaminated": contaminated}


def sampler_from(table: Mapping[str, Any]) -> Sampler:
    """The sampler that a study file's table names under `sampler`. Its other keys are the arguments."""
    arguments = dict(table)
    name = check_choice(arguments.pop("sampler"), "sampler", SAMPLERS)
    try:
        return SAMPLERS[name](**arguments)
    except TypeError as error:
        raise ValueError(f"{error}.") from None
