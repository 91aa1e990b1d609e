"""From instruments to records."""
