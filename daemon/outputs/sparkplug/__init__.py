"""A Sparkplug B 3.0 edge node.

`node` runs the session, and is the place to start. It takes the newest values from `current`, the stored ones from
`history`, and the primary host's state from `host`. `metrics` names the values, `birth` numbers a birth and sizes it
for the broker, and `wire` encodes the payloads.
"""

from ...context import Context
from .node import EdgeNode


def build(context: Context) -> EdgeNode:
    """Return the worker for the station file's `[sparkplug]` table."""
    return EdgeNode(context)
