"""The SQLite store, which is both the station's archive and the outbox of every output.

| To do this | Read |
|---|---|
| Query a store, inside the daemon or beside it | `reader` |
| Write as the daemon, and understand the order of commits | `writer`, `held` |
| Write as a command | `amending` |
| Deliver a stream to an output | `cursor`, `follower`, `positions` |
| Know the tables | `schema`, `revisions`, `spans` |
| See why no `seq` is used twice | `numbering`, `checkpoint` |
| Survive a full disk or a damaged file | `space`, `dropping`, `file`, `recovery` |
| Keep the store within its limits | `retention` |
| Back up and restore | `backup`, `restoring`, `retractions` |
"""

from .reader import Reader, StoreError, Stream, open_reader
from .writer import Store

__all__ = ["Reader", "Store", "StoreError", "Stream", "open_reader"]
