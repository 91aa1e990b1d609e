"""The day-ahead forecast: weather in, hourly energy out, and a fit to what the station then measures."""
