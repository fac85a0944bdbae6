"""Running a method on data sets: the checks before, the programs, and the warnings after."""

from kmono_jax.inference.testing.cautions import SMALL_SAMPLE, warn_if_small
from kmono_jax.inference.testing.checks import check_dtype, check_method, check_support, check_task
from kmono_jax.inference.testing.decisions import hypotheses_for, run_decisions
from kmono_jax.inference.testing.outcomes import degrees_from, run_tests
from kmono_jax.inference.testing.shapes import check_shape, padded_rows

__all__ = [
    "SMALL_SAMPLE",
    "check_dtype",
    "check_method",
    "check_shape",
    "check_support",
    "check_task",
    "degrees_from",
    "hypotheses_for",
    "padded_rows",
    "run_decisions",
    "run_tests",
    "warn_if_small",
]
