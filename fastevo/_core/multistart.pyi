from enum import IntEnum

from fastevo._typing import Floats, Octets

class State(IntEnum):
    RUNNING = 0
    SETTLED = 1
    STAGNANT = 2
    ROUGH = 3
    STOPPED = 4

class Searches:
    points: Floats
    scores: Floats
    states: Octets
    radii: Floats
    goal: float
    def ask(self) -> Floats: ...
    def tell(self, scores: Floats, /) -> None: ...
