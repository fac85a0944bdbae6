"""The study of rejection rates."""

from kmono_jax.study.power.results import PowerStudy
from kmono_jax.study.power.study import PowerSpecification, power_study

__all__ = ["PowerSpecification", "PowerStudy", "power_study"]
