"""The estimates of the past: those that were published, and new ones wherever their input has changed since."""
