"""Fitting Reddy's clear-sky constants to a site, and handing the best ones to the running station."""
