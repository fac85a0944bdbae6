"""Pure JAX functions for one data set, to compose in your own `jit` and `vmap`."""
