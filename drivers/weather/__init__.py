"""Weather forecasts, from services and from saved files.

Every source gives a `weather.Weather`. `service` fetches one from the network, and `files` reads them from disk. The
parsers are `replies` for JSON, `matrix` for the NWS's text product and `table` for CSV. `timing` works out which
stretch of time each value of GHI stands for.
"""
