"""The subcommands, one to a module. Each is called `command`, and its docstring is the text of its `--help`."""
