"""The way from the instruments to stored records: polling, buffering, recording, and filling gaps from loggers."""
