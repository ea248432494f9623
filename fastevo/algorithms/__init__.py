"""What `method=` can name."""
