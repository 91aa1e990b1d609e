"""A Sparkplug B 3.0 edge node."""

from ...context import Context
from .node import EdgeNode


def build(context: Context) -> EdgeNode:
    """The worker for `[sparkplug]`."""
    return EdgeNode(context)
