"""Where a study's data sets come from: pmfs, samplers, users' functions, and families of these."""

from kmono_jax.study.models.named import MODELS, Pmf, as_pmf, mixture, model

__all__ = ["MODELS", "Pmf", "as_pmf", "mixture", "model"]
