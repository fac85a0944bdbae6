"""The splines of every knot from 0 to infinity, as the atoms of a mixture."""
