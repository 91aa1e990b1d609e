"""Trains and scores the `learned` model. Not installed with the product."""
