"""The error for a user's mistake."""


class UserError(Exception):
    """A user's mistake, whose text names the cause and the fix. The command line prints it and exits 2."""
