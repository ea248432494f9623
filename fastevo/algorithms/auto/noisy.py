"""auto under `noisy=True`."""

from fastevo.search.scheduler import Scheduler


def schedule(scheduler: Scheduler) -> bool:
    """Adds the noisy strategy, unless the values have shown no noise. Returns whether it did."""
    from fastevo.solvers.noisy_es.restarts import Restarts  # SciPy is slow to import

    if not scheduler.state.noiseless:
        scheduler.add(Restarts(scheduler))
    return not scheduler.state.noiseless
