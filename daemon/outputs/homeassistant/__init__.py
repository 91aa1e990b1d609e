"""Home Assistant's MQTT discovery: one device, with a sensor for every channel and estimate."""

from ...context import Context
from .output import HomeAssistantOutput


def build(context: Context) -> HomeAssistantOutput:
    """Return the worker for the station file's `[homeassistant]` table."""
    return HomeAssistantOutput(context)
