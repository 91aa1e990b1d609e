"""Turn parsed TOML into typed tables, collecting every mistake instead of stopping at the first."""

import math
import re
import types
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from .problems import ConfigError, Problem, suggest
from .section import Section

S = TypeVar("S", bound=Section)

# How the types in msgspec's messages are put to the user.
_TYPE_WORDS = {
    "`int`": "a whole number",
    "`float`": "a number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`date`": "a date such as 2026-06-01",
}


def convert(table: dict[str, Any], kind: type[S], path: Path) -> S:
    """Build the section `kind` from the parsed contents of the file at `path`, or raise ConfigError."""
    walk = Walk(path.absolute().parent)
    section: S = walk.value(table, kind, "")
    if walk.problems:
        raise ConfigError(path, walk.problems)
    return section


def _join_keys(table_key: str, name: str) -> str:
    """Return the dotted key of `name` within a table. Either part may be empty."""
    if table_key and name:
        return f"{table_key}.{name}"
    return table_key or name


def _advice_for_unknown_key(name: str, known: Collection[str]) -> str:
    """Return the fix for an unknown key: where a secret belongs, or else the key that was probably meant."""
    if f"{name}_file" in known and f"{name}_env" in known:
        return f"secrets stay out of this file, so use {name}_file or {name}_env"
    return suggest(name, known)


def _is_optional(kind: Any) -> bool:
    """Return whether a type has the form `X | None`."""
    arguments = get_args(kind)
    return get_origin(kind) in (Union, types.UnionType) and len(arguments) == 2 and arguments[1] is types.NoneType


def _explain_refusal(value: Any, kind: Any, key: str, error: msgspec.ValidationError) -> str:
    """Return the message for a value that msgspec refused. The value is left out if its key suggests a secret."""
    if get_origin(kind) is Literal:
        return f"{value!r} is not known; {suggest(str(value), map(str, get_args(kind)))}"
    advice = re.sub(r", got .*", "", str(error)).replace("Expected", "expected")
    for type_name, words in _TYPE_WORDS.items():
        advice = advice.replace(type_name, words)
    has_wrong_type = ", got " in str(error)
    if get_origin(kind) is Annotated and not has_wrong_type:
        advice = get_args(kind)[1].description or advice
    shown = "the value" if re.search("password|key|webhook", key) else repr(value)
    return f"{shown} is not allowed; {advice}"


class Walk:
    """One pass over a parsed file, which converts values to their declared types and collects the mistakes."""

    def __init__(self, folder: Path) -> None:
        """Start with no problems. Relative paths will be taken from `folder`."""
        self.problems: list[Problem] = []
        self._folder = folder

    def value(self, value: Any, kind: Any, key: str) -> Any:
        """Convert `value` to the type `kind`, and add any mistakes to `problems` under `key`.

        The result can be used only if nothing was added.
        """
        origin = get_origin(kind)
        arguments = get_args(kind)
        if _is_optional(kind):
            return self.value(value, arguments[0], key)
        if isinstance(kind, type) and issubclass(kind, Section):
            return self._convert_table(value, kind, key)
        if origin is tuple and arguments[-1] is Ellipsis:
            return self._convert_list(value, arguments[0], key)
        if origin is dict:
            return self._convert_mapping(value, arguments[0], arguments[1], key)
        if kind is Path:
            return self._convert_path(value, key)
        return self._convert_scalar(value, kind, key)

    def _convert_list(self, value: Any, item_kind: Any, key: str) -> Any:
        """Convert a list to a tuple of `item_kind`. In keys, its items are counted from 1."""
        if isinstance(value, dict):
            header = re.sub(r"\[\d+]", "", key)
            return self._refuse(key, f"expected a list; write [[{header}]], with double brackets")
        if not isinstance(value, list):
            return self._refuse(key, "expected a list; write [a, b]")
        return tuple(self.value(item, item_kind, f"{key}[{number}]") for number, item in enumerate(value, 1))

    def _convert_mapping(self, value: Any, name_kind: Any, item_kind: Any, key: str) -> Any:
        """Convert a table whose names the user chooses to a dict, checking both the names and the values."""
        if not isinstance(value, dict):
            return self._refuse(key, "expected a table; write { name = value }")
        mapping = {}
        for name, item in value.items():
            item_key = _join_keys(key, name)
            checked_name = self.value(name, name_kind, item_key)
            mapping[checked_name] = self.value(item, item_kind, item_key)
        return mapping

    def _convert_path(self, value: Any, key: str) -> Any:
        """Convert text to a path, which starts at the file's folder if it is relative."""
        if not isinstance(value, str) or not value or "\0" in value:
            return self._refuse(key, "expected a path in quotes")
        return self._folder / value

    def _convert_table(self, value: Any, kind: type[Section], key: str) -> Any:
        """Build a section from a table and run its own checks, or return None if a key is wrong or missing."""
        if not isinstance(value, dict):
            return self._refuse(key, f"expected a table; write [{key}] once, with single brackets")
        earlier_problem_count = len(self.problems)
        fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
        arguments = {}
        for name, item in value.items():
            if name in fields:
                arguments[fields[name].name] = self.value(item, fields[name].type, _join_keys(key, name))
            else:
                self._refuse(_join_keys(key, name), f"unknown key; {_advice_for_unknown_key(name, fields)}")
        for name, field in fields.items():
            if field.required and name not in value:
                self._refuse(_join_keys(key, name), "is missing; add it")
        if len(self.problems) > earlier_problem_count:
            return None
        section = kind(**arguments)
        self.problems += [Problem(_join_keys(key, problem.key), problem.message) for problem in section.problems()]
        return section

    def _convert_scalar(self, value: Any, kind: Any, key: str) -> Any:
        """Convert a single value with msgspec, which checks its type and limits. NaN and infinity are refused."""
        if isinstance(value, float) and not math.isfinite(value):
            return self._refuse(key, f"{value} is not allowed; use a finite number")
        try:
            return msgspec.convert(value, kind)
        except msgspec.ValidationError as error:
            return self._refuse(key, _explain_refusal(value, kind, key, error))

    def _refuse(self, key: str, message: str) -> Any:
        """Note a mistake, and return None to stand for the value."""
        self.problems.append(Problem(key, message))
        return None
