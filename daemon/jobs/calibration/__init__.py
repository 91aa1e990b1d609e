"""Fitting Reddy's constants to a site, keeping the results, and choosing the constants to use."""
