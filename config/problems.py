"""How a mistake in a station file is told."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Problem:
    """One mistake: where it is, such as `device[2].address`, and what to do about it."""

    key: str
    message: str

    def __str__(self) -> str:
        """Return the message, after the key if there is one."""
        return f"{self.key}: {self.message}" if self.key else self.message


class ConfigError(Exception):
    """A file that cannot be used, with every mistake found in it."""

    def __init__(self, path: Path, problems: Sequence[Problem]) -> None:
        """Word the error on one line for a single problem, or else with a line for each."""
        self.path = path
        self.problems = tuple(problems)
        if len(problems) == 1:
            super().__init__(f"{path}: {problems[0]}")
        else:
            super().__init__("\n  ".join([f"{path}: {len(problems)} mistakes", *map(str, problems)]))


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the advice for a wrong name: the nearest of `choices` if one is close, or else all of them."""
    known = sorted(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    if not known:
        return "none is defined"
    return f"choose from {', '.join(known)}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or the plural, such as `1 row` or `2,000 rows`."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def repeated_names(table: str, names: Sequence[str]) -> list[Problem]:
    """Return a problem for each entry of `[[table]]` that reuses a name."""
    return [
        Problem(f"{table}[{number}].name", f"{name!r} is used twice; give each {table} its own name")
        for number, name in enumerate(names, 1)
        if name in names[: number - 1]
    ]
