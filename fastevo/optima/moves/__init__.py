"""The ways in which `find_optima` proposes starting points."""
