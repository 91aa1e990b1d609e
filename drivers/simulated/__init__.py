"""Instruments that speak the real protocols on pseudo-terminals, for the demo and the tests."""
