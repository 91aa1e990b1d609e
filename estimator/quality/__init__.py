"""Quality control: the checks that flag doubtful readings, their thresholds, and the ranking of GHI sensors."""
