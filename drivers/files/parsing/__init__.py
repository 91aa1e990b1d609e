"""Cut lines into cells, and read whole columns of cells as numbers or times."""
