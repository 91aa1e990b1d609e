"""Find and load profile files: those that ship with heliolog, and a station's own."""

from pathlib import Path
from typing import Any

from heliolog.config import ConfigError, StationFile
from heliolog.config.convert import convert
from heliolog.config.loader import read_toml
from heliolog.config.problems import Problem, suggest

from .profile import Profile

SHIPPED = Path(__file__).with_name("profiles")
_NOT_INHERITED = ("recognise", "notes")


class Library:
    """The profiles by name. Each file is read when it is first asked for."""

    def __init__(self, folder: Path | None = None) -> None:
        """List the shipped profiles and those in `folder`, which replace shipped ones of the same name."""
        self._shipped = {path.stem: path for path in SHIPPED.glob("*.toml")}
        self.paths = dict(self._shipped)
        if folder:
            self.paths |= {path.stem: path for path in folder.glob("[!.]*.toml")}
        self._loaded: dict[str, Profile] = {}

    @classmethod
    def of(cls, config: StationFile) -> "Library":
        """Return the library that a station uses: the shipped profiles, and those in its own folder."""
        return cls(config.profiles.folder if config.profiles else None)

    def names(self) -> list[str]:
        """Return the name of every profile, sorted."""
        return sorted(self.paths)

    def get(self, name: str) -> Profile:
        """Return the profile of this name, which must be in `paths`. Raises ConfigError if its file is wrong."""
        if name not in self._loaded:
            path = self.paths[name]
            self._loaded[name] = convert(self._read_table(path, ()), Profile, path)
        return self._loaded[name]

    def speaking(self, protocol: str) -> dict[str, Profile]:
        """Load every profile, and return those that use this protocol, by name."""
        return {name: self.get(name) for name in self.names() if self.get(name).protocol == protocol}

    def _read_table(self, path: Path, heirs: tuple[Path, ...]) -> dict[str, Any]:
        """Read a profile's file, and return its keys laid over those of the profile that it is `like`.

        `values` are merged, and any other key replaces the inherited one. `heirs` are the files that have led here, by
        which a loop is noticed. Raises ConfigError.
        """
        table = read_toml(path)
        if table.get("version") != 1:
            raise ConfigError(path, [Problem("version", "must be 1; begin the file with version = 1")])
        if (like := table.pop("like", None)) is None:
            return table
        amends_shipped = like == path.stem  # A file that is like its own name builds on the shipped profile.
        candidates = self._shipped if amends_shipped else self.paths
        parent = candidates.get(str(like))
        if parent is None:
            raise ConfigError(path, [Problem("like", f"{like!r} is not known; {suggest(str(like), self.paths)}")])
        if parent in (*heirs, path):
            raise ConfigError(path, [Problem("like", f"{like!r} leads back to this file; name another profile")])
        base = self._read_table(parent, (*heirs, path))
        if not amends_shipped:
            base = {key: item for key, item in base.items() if key not in _NOT_INHERITED}
        if isinstance(base.get("values"), dict) and isinstance(table.get("values"), dict):
            table["values"] = base["values"] | table["values"]
        return base | table
