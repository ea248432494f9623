"""SciPy's local solvers, as searches that yield their points."""
