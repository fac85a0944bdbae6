"""The samplers now live in `models.samplers`."""

from kmono_jax.study.models.samplers import contaminated as contaminated
from kmono_jax.study.models.samplers import overdispersed as overdispersed
