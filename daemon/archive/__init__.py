"""Everything that the station keeps, and the answers to every question about its past."""
