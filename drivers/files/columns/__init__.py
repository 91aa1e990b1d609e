"""Work out from a file's first lines how it is laid out, and which column holds what."""
