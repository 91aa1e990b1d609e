"""`python -m heliolog.daemon` is the `heliolog` command."""

from .cli import main

main()
