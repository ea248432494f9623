"""The user's variables, and the box that the methods search."""
