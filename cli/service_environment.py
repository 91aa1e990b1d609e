"""The variables that systemd gives the daemon, which a command in the user's shell does not have.

A key that ends in `_env` names a variable that holds a secret. No message here shows the variable's name, since a user
may have given the secret itself by mistake.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from heliolog.config import StationFile
from heliolog.config.problems import Problem

SERVICE_ENVIRONMENT = Path("/etc/heliolog/environment")

_QUOTES = ("'", '"')


class ServiceEnvironment:
    """The service's environment file, and any file called `environment` beside the station file at `path`."""

    def __init__(self, path: Path) -> None:
        """Read both files. One that is absent is passed over, and one that cannot be read is noted."""
        self._values: dict[str, str | None] = {}  # None where systemd would have to interpret the value
        self._unreadable: list[str] = []  # each file that may exist but cannot be read, with the reason
        for file in dict.fromkeys((path.absolute().with_name("environment"), SERVICE_ENVIRONMENT)):
            try:
                self._values |= _parse(file.read_text(errors="replace"))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                continue
            except OSError as error:
                self._unreadable.append(f"{file} cannot be read ({error.strerror})")

    def problems(self, config: StationFile) -> list[Problem]:
        """Return a mistake for each key whose variable is certainly set nowhere."""
        if self._unreadable:
            return []
        cause = f"names a variable that is set neither here nor in {SERVICE_ENVIRONMENT}"
        problems = []
        for key in self._keys_not_found(config):
            file_key = key.rpartition(".")[2].removesuffix("_env") + "_file"
            problems.append(Problem(key, f"{cause}; add a NAME=value line there, or use {file_key}"))
        return problems

    def warnings(self, config: StationFile) -> list[Problem]:
        """Return a warning for each key whose variable can only be in a file that this user cannot read."""
        if not self._unreadable:
            return []
        cause = f"names a variable that is not set here, and {self._unreadable[0]}"
        fix = "run this with sudo to see whether the service has it"
        return [Problem(key, f"{cause}; {fix}") for key in self._keys_not_found(config)]

    @contextmanager
    def borrowed(self, config: StationFile) -> Iterator[None]:
        """Set, for the length of the block, those of the station file's variables that only the service has."""
        borrowed = {}
        for name in variables_missing_here(config).values():
            value = self._values.get(name)
            if value is not None:
                borrowed[name] = value
        os.environ.update(borrowed)
        try:
            yield
        finally:
            for name in borrowed:
                del os.environ[name]

    def _keys_not_found(self, config: StationFile) -> list[str]:
        """Return the keys whose variable is neither in this process nor in a file that could be read."""
        return [key for key, name in variables_missing_here(config).items() if name not in self._values]


def variables_missing_here(config: StationFile) -> dict[str, str]:
    """Return the variables that the station file names and this process lacks, by keys such as `mqtt.password_env`."""
    return {key: name for key, name in _named_variables(config, "") if name not in os.environ}


def _named_variables(setting: object, key: str) -> Iterator[tuple[str, str]]:
    """Yield each key that ends in `_env`, at or below `key`, with the name of its variable."""
    if isinstance(setting, msgspec.Struct):
        for field in msgspec.structs.fields(setting):
            field_key = f"{key}.{field.encode_name}".removeprefix(".")
            yield from _named_variables(getattr(setting, field.name), field_key)
    elif isinstance(setting, tuple):
        for number, table in enumerate(setting, 1):
            yield from _named_variables(table, f"{key}[{number}]")
    elif isinstance(setting, str) and key.endswith("_env"):
        yield key, setting


def _parse(text: str) -> dict[str, str | None]:
    """Return the variables of an environment file, whose lines are `NAME=value`, comments or blank."""
    values = {}
    for line in text.splitlines():
        name, equals, value = line.partition("=")
        name = name.strip()
        if equals and name.isidentifier():
            values[name] = _plain_value(value.strip())
    return values


def _plain_value(value: str) -> str | None:
    """Return a value without the quotes around it, or None if it has escapes or other quotes, or cannot be set."""
    if len(value) >= 2 and value[0] in _QUOTES and value[-1] == value[0]:
        value = value[1:-1]
    if any(character in value for character in (*_QUOTES, "\\", "\0")):
        return None
    return value
