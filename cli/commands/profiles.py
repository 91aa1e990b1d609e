"""The `heliolog profiles` command, which lists the supported instruments or describes one."""

import textwrap
from pathlib import Path

import click

from heliolog.config.errors import UserError
from heliolog.config.problems import suggest
from heliolog.drivers.library import Library
from heliolog.drivers.profile import Profile
from heliolog.drivers.snippets import device_table

from ..options.field import echo_table, library_for, profiles_option

_VALUES_WIDTH = 80  # characters, at which the list of all profiles wraps the names of their values
_FACT_WIDTH = 100  # characters, at which the facts about one profile wrap
_EVIDENCE = (
    "Verified says what a profile was checked against: the maker's manual, two public drivers that agree, one driver,\n"
    "or nothing. None of the shipped ones has been tried on real hardware."
)


@click.command()
@click.argument("name", required=False)
@profiles_option
def command(name: str | None, folder: Path | None) -> None:
    """List the instruments that are supported, or show all about one."""
    library = library_for(folder)
    if name is None:
        _list_profiles(library)
    elif name in library.paths:
        _show_profile(name, library.get(name), library.paths[name])
    else:
        raise UserError(f"no profile is named {name!r}; {suggest(name, library.paths)}")


def _list_profiles(library: Library) -> None:
    """Print a table of every profile, with what it was checked against, its instrument and its values."""
    rows = [("PROFILE", "VERIFIED", "INSTRUMENT AND VALUES")]
    for name in library.names():
        profile = library.get(name)
        values = ", ".join(profile.values) or f"those under `{profile.values_from}` in the station file"
        rows.append((name, profile.evidence, profile.description))
        rows += [("", "", f"  {line}") for line in textwrap.wrap(values, _VALUES_WIDTH)]
    echo_table(rows)
    click.echo(f"\n{_EVIDENCE} `heliolog profiles NAME` says more.")


def _show_profile(name: str, profile: Profile, path: Path) -> None:
    """Print the facts about one profile, its values, and a `[[device]]` table to copy into a station file."""
    click.echo(f"{profile.description}\n")
    echo_table([*_fact_rows(profile), ("File", str(path))])
    if profile.values:
        click.echo()
        rows = [("VALUE", "UNIT", "VERIFIED", "")]
        for value_name, value in profile.values.items():
            remark = "only if named in channels" if value.optional else ""
            rows.append((value_name, value.unit, value.evidence or profile.evidence, remark))
        echo_table(rows)
    example = device_table(name, "rs485", name, profile, profile.address, set())
    click.echo(f"\n{example}\n{_EVIDENCE}")


def _fact_rows(profile: Profile) -> list[tuple[str, str]]:
    """Return a label and a text for each fact that a profile has. A long text goes on in rows without a label."""
    facts = {
        "Verified": profile.evidence,
        "Protocol": profile.protocol,
        "Factory line": str(profile.line or ""),
        "Polled every": f"{profile.poll_seconds} s" if profile.poll_seconds else "",
        "Identity": ", ".join(profile.identity),
        "Ranges": ", ".join(profile.ranges),
        "Notes": profile.notes,
    }
    rows = []
    for label, text in facts.items():
        for index, line in enumerate(textwrap.wrap(text, _FACT_WIDTH)):
            rows.append((label if index == 0 else "", line))
    return rows
