"""Trains and scores the `learned` model and the nowcast. This package is not installed with the product."""
