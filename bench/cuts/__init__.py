"""How `mechanisms.py` takes a mechanism out of a method. Each method's module lists its `CUTS`."""

from collections.abc import Mapping
from typing import NamedTuple


class Cut(NamedTuple):
    """A method without one of its paper's mechanisms.

    Attributes:
        mechanism, instead: What is taken out, and what takes its place.
        settings: The keywords of the settings class that do it.
        patches: Where no setting does it: stand-ins, by the dotted name of what they replace.
    """

    mechanism: str
    instead: str
    settings: Mapping[str, object] = {}
    patches: Mapping[str, object] = {}
