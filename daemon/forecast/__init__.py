"""The day-ahead forecast: weather in, hourly energy out, and a ledger that learns from what the station measures."""
