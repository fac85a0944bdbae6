"""Whole compiled programs on disk, so that a later process neither traces, lowers nor compiles them."""
