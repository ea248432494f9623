"""What a run adds for constraints that are known as data."""

from fastevo.run.arguments import Setup
from fastevo.search.scheduler import Scheduler


def schedule(scheduler: Scheduler, setup: Setup) -> None:
    """Is called once `x0` is evaluated, before the method's contenders are added."""
