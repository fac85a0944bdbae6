"""A confidence band for a pmf that has a shape."""
