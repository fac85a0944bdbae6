"""The ready-made layer: validation, batching, float64 and result objects around the kernels."""
