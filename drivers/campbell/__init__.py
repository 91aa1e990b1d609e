"""Campbell Scientific loggers, read with the program that they already run. Nothing here can write to a logger.

`logger` is the instrument that the daemon polls. It reaches a logger through a `tables.Source`, of which there are two:
`web` speaks the web API, and `pakbus` speaks PakBus with the help of `definitions`, `session` and `frames`.
`finding` and `proposal` serve `heliolog scan`.
"""
