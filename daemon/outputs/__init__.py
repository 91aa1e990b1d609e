"""The ways out of the station. None can stall polling or another."""
