"""The outputs, which deliver the station's data to the outside. No output can stall polling or another output."""
