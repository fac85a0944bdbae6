"""The best mixture of atoms, for several data sets side by side."""
