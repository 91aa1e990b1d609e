"""The `heliolog` command. Each subcommand is the `command` of the module with its name, imported only when used."""

import sys
from importlib import import_module
from typing import NoReturn

import click

from heliolog.config import ConfigError
from heliolog.config.errors import UserError
from heliolog.config.version import VERSION
from heliolog.daemon.runtime.lean import lean_libraries

from .streams import guard_standard_streams

_TASKS = {
    "Set up a station": ("demo", "scan", "profiles", "init", "check", "read", "run"),
    "Operate it": ("status", "test-alarm", "note", "events", "diagnose", "correct"),
    "Keep its data": ("report", "export", "import", "backup", "restore"),
    "Analyse logged data": ("estimate", "evaluate", "sweep", "calibrate", "forecast"),
}
COMMANDS = tuple(name for names in _TASKS.values() for name in names)

_MISTAKE_EXIT_CODE = 2
_NAME_WIDTH = max(len(name) for name in COMMANDS)  # so that the help's sections line up
_SUMMARY_LIMIT = 200  # characters; click's own limit would cut a first sentence short


class _Commands(click.Group):
    """Finds the subcommands, lists them by task, and reports a user's mistake without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the names of all the subcommands, without importing any."""
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Import and return the subcommand with a name, or return None if there is no such command."""
        if cmd_name not in COMMANDS:
            return None
        return _load_command(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the subcommands by task, each with the whole first sentence of its help."""
        for task, names in _TASKS.items():
            rows = [(name.ljust(_NAME_WIDTH), _load_command(name).get_short_help_str(_SUMMARY_LIMIT)) for name in names]
            with formatter.section(task):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> object:
        """Run the chosen subcommand. If it raises a user's mistake, print that and exit with status 2."""
        try:
            return super().invoke(ctx)
        except (ConfigError, UserError) as error:
            _exit_with_mistake(error)


def _load_command(name: str) -> click.Command:
    """Import a subcommand's module and return its command."""
    module = import_module(f".commands.{name.replace('-', '_')}", __package__)
    command: click.Command = module.command
    return command


def _exit_with_mistake(error: ConfigError | UserError) -> NoReturn:
    """Print the error's text, which names the cause and the fix, and exit."""
    click.echo(f"heliolog: {error}", err=True)
    sys.exit(_MISTAKE_EXIT_CODE)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(VERSION)
def heliolog() -> None:
    """Log a solar station, and estimate beam and panel irradiance from its horizontal sensor."""


def main() -> None:
    """Run the command line. This is the console script."""
    lean_libraries()
    guard_standard_streams()
    try:
        try:
            heliolog(prog_name="heliolog")
        finally:
            sys.stdout.flush()
    except UserError as error:  # standard output failed outside any subcommand: in `--help`, or in that last flush
        _exit_with_mistake(error)
