"""What an importer hands back, and how it reports what it could not take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from feederd.grid.circuit import Circuit
from feederd.model.errors import InputError, Problem

MAX_PROBLEMS = 1000
MAX_QUOTED_CHARACTERS = 60


class Place(NamedTuple):
    """A line of a file."""

    file: str
    row: int | None = None

    def problem(self, cause: str) -> Problem:
        """Describe something that is wrong here."""
        return Problem(self.file, self.row, cause)


@dataclass(frozen=True)
class Imported:
    """A circuit, with the place that defines each subject of a fault. None stands for the whole file."""

    circuit: Circuit
    notes: tuple[str, ...]
    places: Mapping[str | int | None, Place]


class RefusedError(Exception):
    """One statement or element cannot be taken. The importer records why, and reads on."""


class Problems:
    """The problems found so far."""

    def __init__(self) -> None:
        self._found: list[Problem] = []

    def add(self, place: Place, cause: str) -> None:
        """Record a problem, and give up if the file is clearly not what it should be."""
        self._found.append(place.problem(cause))
        if len(self._found) >= MAX_PROBLEMS:
            self.stop(Place(place.file), f"stopped reading after {MAX_PROBLEMS} problems")

    def stop(self, place: Place, cause: str) -> None:
        """Raise at once, with this problem after the others."""
        raise InputError([*self._found, place.problem(cause)])

    def raise_any(self) -> None:
        """Raise InputError if anything was found."""
        if self._found:
            raise InputError(self._found)


def quote(value: object) -> str:
    """Show a piece of a user's file in a message, short and free of control characters."""
    text = str(value)
    return repr(text if len(text) <= MAX_QUOTED_CHARACTERS else text[:MAX_QUOTED_CHARACTERS] + "...")
