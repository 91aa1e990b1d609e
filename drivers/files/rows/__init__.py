"""Read the chosen columns of one text into a table, which is still in its own clock and units."""
