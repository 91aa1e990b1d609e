"""What can be read of a station file that has mistakes, so that one mistake does not hide the others.

The loader builds no table that has a wrong value, so the checks between keys and between tables never run on it. Here
the file is built again, with each wrong value left out or replaced by a stand-in, so that those checks can run. Some
of what they then find is only an effect of what was left out, and is not shown to the user.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec

from .convert import Walk
from .devices import Device
from .loader import read_toml
from .problems import Problem
from .section import Section
from .station import StationFile

# The keys of a device that decide which channels it has.
_CHANNEL_KEYS = r"\.(profile|channels|positions|corrections|register(\[\d+]\.name)?)"

# Patterns of a problem's key, and of the keys without which it cannot be judged. SAME stands for the same device.
_DEPENDENCIES = {
    r"device\[\d+]\.bus": r"bus(\[\d+]\.name)?",
    r"device\[\d+]\.profile": r"profiles.*",
    r"(device\[\d+])\.(channels|gain|offset|licor|range|corrections).*": f"SAME{_CHANNEL_KEYS}",
    r"estimator\.(ghi_channels|model)": rf"array|device(\[\d+]{_CHANNEL_KEYS})?",
    r"sparkplug|homeassistant": "mqtt",
}


@dataclass
class PartialFile:
    """A station file with each wrong value left out, or replaced by a stand-in where one is needed."""

    loader_problems: Sequence[Problem]
    folder: Path
    problems: list[Problem] = field(default_factory=list)  # what the tables find once they can be built
    unusable_keys: list[str] = field(default_factory=list)  # those whose value was wrong, missing or misspelt
    station: StationFile = field(init=False)

    def with_independent(self, later_problems: Iterable[Problem]) -> list[Problem]:
        """Return the loader's problems, and the later ones that do not merely follow from a value that was left out.

        Each is given once, and they are sorted by table.
        """
        independent = [problem for problem in later_problems if not self._follows_from_unusable_key(problem)]
        return sorted(dict.fromkeys([*self.loader_problems, *independent]), key=_table_order)

    def _follows_from_unusable_key(self, problem: Problem) -> bool:
        """Return whether a problem lies under an unusable key, depends on one, or names one of its own table."""
        if any(f"{problem.key}.".startswith((f"{key}.", f"{key}[")) for key in self.unusable_keys):
            return True
        for pattern, dependency in _DEPENDENCIES.items():
            if match := re.fullmatch(pattern, problem.key):
                device = match[1] if match.groups() else ""
                needed_keys = dependency.replace("SAME", re.escape(device))
                return any(re.fullmatch(needed_keys, key) for key in self.unusable_keys)
        # A table's own check names the keys that it weighs against each other.
        for key in self.unusable_keys:
            table, _, name = key.rpartition(".")
            if table == _table_of(problem.key) and name != "name" and re.search(rf"\b{name}\b", problem.message):
                return True
        return False

    def build_table(self, raw: Any, kind: type[Section], key: str) -> Any:
        """Build the section `kind` from what is usable in `raw`, noting its unusable keys and its own problems."""
        given = raw if isinstance(raw, dict) else {}
        arguments = {}
        for declared in msgspec.structs.fields(kind):
            name = declared.encode_name
            value_key = f"{key}.{name}".lstrip(".")
            value = None
            if name in given:
                value = self._usable_value(given[name], declared.type, value_key)
            if value is not None:
                arguments[declared.name] = value
            elif name in given or declared.required or self._was_misspelt(key, name):
                self.unusable_keys.append(value_key)
                if declared.required:
                    arguments[declared.name] = self._make_stand_in(declared.type, value_key)
                elif kind is Device and name == "address":
                    arguments[declared.name] = key  # unique, whereas the default could clash with another device's
        section = kind(**arguments)
        for problem in section.problems():
            self.problems.append(Problem(f"{key}.{problem.key}".strip("."), problem.message))
        return section

    def _usable_value(self, raw: Any, kind: Any, key: str) -> Any:
        """Convert `raw` to `kind`, or return None if it is wrong. Tables within it are built as far as they can be."""
        section_kind = _section_within(kind)
        if section_kind is None:
            walk = Walk(self.folder)
            value = walk.value(raw, kind, key)
            return None if walk.problems else value
        wants_list = get_origin(kind) is tuple
        if wants_list and isinstance(raw, list):
            entries = enumerate(raw, 1)
            return tuple(self.build_table(entry, section_kind, f"{key}[{number}]") for number, entry in entries)
        if not wants_list and isinstance(raw, dict):
            return self.build_table(raw, section_kind, key)
        return None

    def _was_misspelt(self, table: str, name: str) -> bool:
        """Return whether the loader took an unknown key in `table` for a misspelling of `name`."""
        return any(
            _table_of(problem.key) == table and problem.message.endswith(f"unknown key; did you mean {name!r}?")
            for problem in self.loader_problems
        )

    def _make_stand_in(self, kind: Any, key: str) -> Any:
        """Return a harmless value of the type `kind`, to take the place of a required one that is unusable."""
        if section_kind := _section_within(kind):
            return self.build_table({}, section_kind, key)
        plain_kind = get_args(kind)[0] if get_args(kind) else kind
        if plain_kind in (int, float):
            return 1
        if plain_kind is Path:
            return Path()
        return _table_of(key)  # text that no other table's stand-in has, so that names do not clash


def _table_of(key: str) -> str:
    """Return the key of the table that holds `key`, such as `device[2]` for `device[2].address`."""
    return key.rpartition(".")[0]


def _table_order(problem: Problem) -> tuple[int, int]:
    """Return a key that sorts problems by their table's place in `StationFile`, then by entry. Unknown ones go last."""
    match = re.match(r"(\w*)(?:\[(\d+)])?", problem.key)
    assert match
    table, entry = match.groups()
    tables = StationFile.__struct_fields__
    place = tables.index(table) if table in tables else len(tables)
    return place, int(entry or 0)


def _section_within(kind: Any) -> type[Section] | None:
    """Return the section `S` of a type such as `S`, `S | None` or `tuple[S, ...]`, or None for any other type."""
    inner = kind
    if get_origin(kind) not in (None, dict):
        inner = get_args(kind)[0]
    if isinstance(inner, type) and get_origin(inner) is None and issubclass(inner, Section):
        return inner
    return None


def load_partly(path: Path, loader_problems: Sequence[Problem]) -> PartialFile:
    """Read what is usable of a file in which the loader found problems. Raise ConfigError if it is not even TOML."""
    partial = PartialFile(loader_problems, path.absolute().parent)
    partial.station = partial.build_table(read_toml(path), StationFile, "")
    return partial
