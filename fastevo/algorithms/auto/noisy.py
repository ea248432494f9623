"""auto under `noisy=True`."""

from fastevo.search.scheduler import Scheduler


def schedule(scheduler: Scheduler) -> bool:
    """Adds its contenders, and says whether they replace the usual ones."""
    return False
