"""The options that several commands share.

Most come as a decorator, which adds a group of click options to a command and hands it one argument in their place:
`file_options` gives `inputs`, `site_options` gives `station`, and `span_options` gives `span`. The decorators run from
the top down, so one that needs another's argument must stand below it.
"""
