"""Trains and scores the nowcast's network."""
