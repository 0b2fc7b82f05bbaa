"""Collecting every problem of an input, and the phrases that messages share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from feederd.model.arrays import Ints
from feederd.model.errors import InputError, Problem

MAX_LISTED = 100
_MAX_QUOTED = 60
_MAX_NAMED = 5


class Problems:
    """Lists the first `MAX_LISTED` problems of each file and counts the rest."""

    def __init__(self) -> None:
        self._listed: dict[str, list[Problem]] = {}
        self._counts: dict[str, int] = {}

    def __len__(self) -> int:
        return sum(self._counts.values())

    def has_room(self, file: str) -> bool:
        return self._counts.get(file, 0) < MAX_LISTED

    def add(self, file: str, row: int | None, cause: str) -> None:
        if self.has_room(file):
            self._listed.setdefault(file, []).append(Problem(file, row, cause))
        self._counts[file] = self._counts.get(file, 0) + 1

    def add_each(self, file: str, positions: Ints, describe: Callable[[int], tuple[int, str]]) -> None:
        """Add a problem for each position, asking for the row and cause of only those that are listed."""
        for done, position in enumerate(positions):
            if not self.has_room(file):
                self._counts[file] += len(positions) - done
                return
            self.add(file, *describe(int(position)))

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep the problems of a step that cannot go on, so that the other steps still run."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem.file, problem.row, problem.cause)

    def error(self) -> InputError:
        found: list[Problem] = []
        for file, listed in self._listed.items():
            found += sorted(listed, key=lambda problem: problem.row or 0)
            if more := self._counts[file] - len(listed):
                found.append(Problem(file, None, f"and {more:,} more not listed"))
        return InputError(found)

    def raise_any(self) -> None:
        if self:
            raise self.error()


def quote(value: object) -> str:
    """Show a user's value briefly, with control characters escaped."""
    text = repr(value)
    return text if len(text) <= _MAX_QUOTED else f"{text[:_MAX_QUOTED]}..."


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    spellings = {each.lower(): each for each in known}
    matches = get_close_matches(word[:200].lower(), spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest known word, if any is near."""
    match = nearest(word, known)
    return "" if match is None else f"; did you mean {match!r}?"


def name_some(names: Sequence[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
