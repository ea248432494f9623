"""The contract between a search and its run, and the scheduler under every search."""
