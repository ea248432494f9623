"""Reusable searches. None knows of `auto` or `find_optima`."""
