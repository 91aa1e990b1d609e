"""The estimator, run on the station's records."""
