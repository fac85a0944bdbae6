"""`Replicate` now lives in `decisions.specification`."""

from kmono_jax.study.decisions.specification import Replicate as Replicate
