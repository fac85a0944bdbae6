"""The study of the estimators of the number of classes."""

from kmono_jax.study.richness.results import RichnessStudy
from kmono_jax.study.richness.study import RichnessSpecification, richness_study

__all__ = ["RichnessSpecification", "RichnessStudy", "richness_study"]
