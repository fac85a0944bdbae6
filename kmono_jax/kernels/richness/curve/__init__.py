"""The classes to expect in a smaller or a larger sample, up to a whole finite population."""

from kmono_jax.kernels.richness.curve.points import CurvePoint, expected_classes, further_effort, sample_coverage

__all__ = ["CurvePoint", "expected_classes", "further_effort", "sample_coverage"]
