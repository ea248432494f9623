"""How residuals and wide boxes change auto's searches."""

from fastevo.algorithms.auto.portfolio import Members
from fastevo.search.task import Task


def adapt(task: Task, members: Members) -> Members:
    return members
