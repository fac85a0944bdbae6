"""Users' functions: statistics, models, tests and estimators. Each is known by what it computes, never by its identity.

`traced` turns one into a value that our programs take as an argument. `user` checks one before a study, and keeps the
`fingerprints` by which a checkpoint knows it again. Both read JAX's traces through `jaxprs`. `sealed` finds the
functions that need not be traced again.
"""
