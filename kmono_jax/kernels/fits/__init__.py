"""Fits of any shape, by least squares or by maximum likelihood, each with a bound on what is still to gain."""
