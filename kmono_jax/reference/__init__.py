"""The formulas of Giguelay and Huet, literally, in NumPy and SciPy. Slow, and independent of the rest."""
