"""Where evaluations run, other than in the calling thread: threads, processes and clusters."""
