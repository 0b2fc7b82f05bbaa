"""Every error that feederd raises on purpose."""

from collections.abc import Iterable
from dataclasses import dataclass


class FeederdError(Exception):
    """A failure with a message fit to show to a user."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input. `row` is the line of the file, counted from 1."""

    file: str
    row: int | None
    cause: str

    def __str__(self) -> str:
        place = self.file if self.row is None else f"{self.file}, row {self.row}"
        return f"{place}: {self.cause}"


class InputError(FeederdError):
    """Bad input, with every problem that was found in it."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    @classmethod
    def at(cls, file: object, cause: str, row: int | None = None) -> "InputError":
        """Build the error for a single problem in a file or an option."""
        return cls([Problem(str(file), row, cause)])
