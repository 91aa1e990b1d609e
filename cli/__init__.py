"""The `heliolog` command. Each subcommand is the `command` of the module with its name, imported only when used."""

import atexit
import gc
import sys
from importlib import import_module

import click

from heliolog.config import ConfigError
from heliolog.config.errors import UserError
from heliolog.config.version import VERSION
from heliolog.daemon.runtime.lean import lean_libraries

_TASKS = {
    "Set up a station": ("demo", "scan", "profiles", "init", "check", "read", "run"),
    "Operate it": ("status", "test-alarm", "note", "events", "diagnose", "correct"),
    "Keep its data": ("report", "export", "import", "backup", "restore"),
    "Analyse logged data": ("estimate", "evaluate", "sweep", "calibrate", "forecast"),
}
COMMANDS = tuple(name for names in _TASKS.values() for name in names)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return (
            import_module(f".commands.{cmd_name.replace('-', '_')}", __package__).command
            if cmd_name in COMMANDS
            else None
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """By task, and each with its whole first sentence, which click would cut short."""
        for task, names in _TASKS.items():
            found = ((name, command) for name in names if (command := self.get_command(ctx, name)))
            with formatter.section(task):
                formatter.write_dl([(name.ljust(10), each.get_short_help_str(200)) for name, each in found])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (ConfigError, UserError) as error:
            click.echo(f"heliolog: {error}", err=True)
            sys.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(VERSION)
def heliolog() -> None:
    """Log a solar station, and estimate beam and panel irradiance from its horizontal sensor."""


def main() -> None:
    """The console script."""
    lean_libraries()
    if sys.argv[1:2] == ["estimate"]:  # it makes few cycles, and looking for them at start and exit costs it time
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    heliolog(prog_name="heliolog")
