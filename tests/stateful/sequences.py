"""Sequences of steps: how they are written, made up, run and shortened.

A sequence is text, such as `record(hours=3); correct(channel='ghi', start=10, end=11, exclude=True); withdraw()`.
The names are those of `steps.Station`, and `nudge` of `estimates`.
"""

import ast
import random
import tempfile
import traceback
from dataclasses import dataclass
from pathlib import Path

from . import estimates, views
from .comparing import MismatchError
from .model import GHI_SENSORS
from .steps import FIRST_HOUR, Station

CHECKS = (*views.CHECKS, *estimates.CHECKS)
TWO_YEARS = 2 * 365 * 24  # hours


@dataclass(frozen=True)
class Step:
    """A step's name and keyword arguments."""

    name: str
    arguments: dict

    def __str__(self):
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.arguments.items())
        return f"{self.name}({arguments})"


def parse(text):
    """Read a sequence. Steps are parted by semicolons or by new lines."""
    steps = []
    for statement in ast.parse("\n".join(line.strip() for line in text.splitlines())).body:
        call = statement.value
        steps.append(Step(call.func.id, {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}))
    return steps


@dataclass(frozen=True)
class Failure:
    """The steps up to the first that went wrong, and what was wrong, by the name of the check or step."""

    steps: list
    problems: dict

    def __str__(self):
        lines = [f"{name}: {problem}" for name, problem in self.problems.items()]
        text = "; ".join(map(str, self.steps))
        lines.append(f'Replay it, or add --shorten: python benchmarks/stateful.py --replay "{text}"')
        return "\n".join(lines)


def run(steps, checks=CHECKS, every_step=True):
    """Take the steps on a new station, with the checks after each or only after the last. Return any Failure."""
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder)) as station:
        for count, step in enumerate(steps, start=1):
            problems = _problems_of(step.name, _take, station, step)
            if not problems and (every_step or count == len(steps)):
                look = views.Look(station)
                for check in checks:
                    problems |= _problems_of(check.__name__, check, look)
            if problems:
                return Failure(steps[:count], problems)
    return None


def _take(station, step):
    """Take one step."""
    if step.name == "nudge":
        station.has_just_estimated = False
        estimates.nudge(station, **step.arguments)
    else:
        station.take(step.name, step.arguments)


def _problems_of(name, function, *arguments):
    """Call a function, and return what went wrong in it under `name`. A crash must come with its steps too."""
    try:
        function(*arguments)
    except MismatchError as error:
        return {name: str(error)}
    except Exception:
        return {name: traceback.format_exc(limit=-4)}
    return {}


def shorten(failure):
    """Leave out steps, and then optional arguments, for as long as the first of the same checks still fails."""
    name = next(iter(failure.problems))
    checks = [check for check in CHECKS if check.__name__ == name]

    def attempt(steps):
        shorter = run(steps, checks, every_step=False)
        return shorter if shorter and name in shorter.problems else failure

    size = max(len(failure.steps) // 2, 1)
    while size:
        for index in reversed(range(0, len(failure.steps), size)):
            failure = attempt(failure.steps[:index] + failure.steps[index + size :])
        size //= 2

    for index in range(len(failure.steps)):
        for optional in ("dead", "silent", "down", "gap", "blank", "replace", "new_card"):
            steps = list(failure.steps)
            if index < len(steps) and optional in steps[index].arguments:
                arguments = {key: value for key, value in steps[index].arguments.items() if key != optional}
                steps[index] = Step(steps[index].name, arguments)
                failure = attempt(steps)
    return failure


def make_up(seed, length):
    """Return a seed's random sequence. A longer one of the same seed begins with the same steps."""
    author = _Author(seed)
    while len(author.steps) < length:
        author.add_something()
    return author.steps[:length]


class _Author:
    """Makes up steps. It follows the clock, and aims most steps at times where something has happened before."""

    def __init__(self, seed):
        self.steps = []
        self._random = random.Random(seed)
        self._now = FIRST_HOUR + 0.25
        self._recorded_hours = 0
        self._busy_hours = [FIRST_HOUR]
        self._has_backup = False

    def add_something(self):
        """Add one random step, after any that it needs."""
        weights = {
            self._record: 5,
            self._restart: 4,
            self._jump: 1.5,
            self._load: 6,
            self._remove: 1.5,
            self._correct: 6,
            self._withdraw: 2,
            self._nudge: 1,
            self._retention: 1,
            self._backup_or_restore: 2.5,
        }
        (add,) = self._random.choices(list(weights), list(weights.values()))
        add()

    def _add(self, name, hours_taken=0, **arguments):
        """Add a step, without the arguments that are None."""
        self.steps.append(Step(name, {key: value for key, value in arguments.items() if value is not None}))
        self._now += hours_taken

    def _pick(self, *choices):
        """Return one of the choices."""
        return self._random.choice(choices)

    def _maybe(self, chance, *choices):
        """Return one of the choices by this chance, and otherwise None."""
        if self._random.random() < chance:
            return self._pick(*choices)
        return None

    def _span(self, *lengths):
        """Return a start and an end in whole hours that have passed, near a time when something happened."""
        length = self._pick(*lengths)
        start = self._pick(*self._busy_hours) - self._random.randrange(length + 1)
        start = min(start, int(self._now) - length)
        return start, start + length

    def _record(self, hours=None):
        hours = hours or self._pick(0.5, 1, 2, 3, 4.75)
        is_evening = self._now % 24 > 19
        if is_evening and hours < 24 and self._maybe(0.7, True):
            self._add("restart", 12.25, down=12)
        self._busy_hours += [int(self._now), int(self._now + hours / 6), int(self._now + hours)]
        self._recorded_hours += hours
        dead = self._maybe(0.3, *GHI_SENSORS)
        silent = self._maybe(0.25, *GHI_SENSORS, "rain")
        self._add("record", hours, hours=hours, dead=dead, silent=silent)

    def _restart(self):
        down = self._maybe(0.6, 0.25, 1, 2, 3.5)
        self._busy_hours.append(int(self._now) + 1)
        self._add(
            "restart",
            (down or 0) + 0.25,
            down=down,
            tilt=self._maybe(0.4, 20, 80),
            gain=self._maybe(0.2, 1.0, 0.96),
            record_seconds=self._maybe(0.25, 300, 900),
            ghi_channels=self._maybe(0.25, "ghi,ghi_2", "ghi_2,ghi"),
        )

    def _jump(self):
        hours = self._pick(-3, -1, -0.5, 0.5, 2, 24, TWO_YEARS)
        self._busy_hours.append(int(self._now))
        self._add("jump", hours + 0.5, hours=hours)
        if hours >= 24 and self._maybe(0.5, True):
            self._add("jump", 0.5 - hours, hours=-hours)
        elif hours < 0 and self._maybe(0.7, True):
            self._add("record", -hours, hours=-hours)

    def _load(self):
        start, end = self._span(3, 4, 6, 12)
        if self._maybe(0.15, True):
            start, end = -18, -2  # the day before the first record
            self._busy_hours.append(-11)
        channels = self._pick("ghi", "ghi,rain", "ghi,ghi_2,rain", "ghi,ghi_2,temp_air,rain", "ghi,dni,dhi")
        names = channels.split(",")
        gap = None
        if end - start >= 6:
            gap = self._maybe(0.6, (start + 2, end - 2), (start + 2, start + 3))
        is_long = end - start >= 12  # a file that is mostly zeros is refused for its level
        self._add(
            "load",
            start=start,
            end=end,
            minutes=self._pick(5, 15, 15, 60),
            channels=channels,
            logger=len(self.steps),
            gap=gap,
            blank=gap and self._maybe(0.4, *names),
            dead=self._maybe(0.5 if is_long and not gap else 0, *(name for name in names if name in GHI_SENSORS)),
            replace=self._maybe(0.4, True),
        )

    def _remove(self):
        start, end = self._span(1, 2, 6)
        self._add("remove", start=start, end=end)

    def _correct(self):
        earlier = [step for step in self.steps if step.name == "correct"]
        if earlier and self._maybe(0.08, True):
            self.steps.append(self._pick(*earlier))
            return
        start, end = self._span(1, 2, 4, 8)
        if self._maybe(0.3, True):
            channel, other = self._pick(("ghi", "ghi_2"), ("ghi_2", "ghi"), ("ghi_2", "ghi"), ("dni", "dhi"))
            self._add("correct", channel=channel, start=start, end=end, **{self._pick("rename", "swap"): other})
            return
        channel = self._pick("ghi", "ghi", "ghi", "ghi_2", "temp_air", "rain")
        # Corrected values are checked again, so the factors are small enough to leave them plausible.
        actions = [{"factor": self._pick(0.96, 1.04)}, {"factor": 1, "end_factor": 1.04}, {"exclude": True}]
        if channel != "rain":
            actions.append({"offset": 5})
        start += self._pick(0, 0, 0.25)
        end += self._pick(0, 0, 0.25, 0.75, 3)  # which may reach into the future
        self._add("correct", channel=channel, start=start, end=end, **self._pick(*actions))

    def _withdraw(self):
        if any(step.name == "correct" for step in self.steps):
            self._add("withdraw", newest=self._pick(1, 1, 2, 3))

    def _nudge(self):
        self._add("nudge", day=self._pick(*self._busy_hours) // 24)

    def _retention(self):
        if self._recorded_hours < 4:
            return
        if self._recorded_hours < 28:
            self._record(hours=26)
        self._add("retention", 0.25)

    def _backup_or_restore(self):
        if self._has_backup and self._maybe(0.7, True):
            self._add("restore", 0.25, new_card=self._maybe(0.5, True))
        else:
            self._add("backup")
            self._has_backup = True
