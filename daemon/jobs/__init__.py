"""Calendar work: calibration, the diagnosis, the forecast and reports."""
