"""The methods: how contrasts become a decision and a p-value."""

from kmono_jax.kernels.methods.registry import CALIBRATIONS, METHODS, Calibration, MethodName, as_method, method_named

__all__ = ["CALIBRATIONS", "METHODS", "Calibration", "MethodName", "as_method", "method_named"]
