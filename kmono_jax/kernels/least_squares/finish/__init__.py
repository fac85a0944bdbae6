"""The exact finish: add the knot that lowers the loss fastest, solve on the active knots, and repeat.

`search` holds the state, `step` moves it on, `choice` picks the next knot, and `review` decides when it is done.
"""
