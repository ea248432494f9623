"""Searches that fit a model to their evaluations, and so need few of them."""
