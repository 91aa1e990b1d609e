"""Keep track of the requests that a device on a serial line may still answer.

A reply on such a line does not say which request it answers. It only has a *shape*, such as its function and length,
so a late reply could pass for the answer to a newer request of the same shape. But a device answers in order, which
gives two rules. A request is sent only while no reply of its shape is *owed*, meaning that it may still come. And a
reply *settles* every request up to the oldest one that it matches, since the device has passed over the earlier ones.
A *probe* is a request of another shape, which is sent only so that its reply settles what is owed.
"""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

Shape = TypeVar("Shape", bound=Hashable)
Reply = TypeVar("Reply")

# How long until an unanswered request is given up for lost. The longer time is for a device that has answered a
# probe, since another probe can settle its requests at any time.
FORGET_SECONDS = 8.0
FORGET_PROVEN_SECONDS = 120.0


@dataclass(slots=True)
class _Pending(Generic[Shape]):
    """One request that has not been answered."""

    shape: Shape
    sent_at: float  # on time.monotonic()
    is_probe: bool  # It was sent while other replies were owed, so its answer proves that probes work.


class PendingRequests(Generic[Shape]):
    """The unanswered requests of one device, oldest first."""

    def __init__(self) -> None:
        """Start with no reply owed."""
        self._requests: list[_Pending[Shape]] = []
        self._answers_probes = False

    def owed(self) -> list[Shape]:
        """Forget the requests that are too old, and return the shapes of the replies that may still come."""
        if not self._requests:
            return []
        lifetime = FORGET_PROVEN_SECONDS if self._answers_probes else FORGET_SECONDS
        oldest = time.monotonic() - lifetime
        self._requests = [request for request in self._requests if request.sent_at > oldest]
        return [request.shape for request in self._requests]

    def note_request(self, shape: Shape, *, may_prove: bool = True) -> None:
        """Note that a request has just been sent.

        If other replies are owed, an answer to this request proves that the device answers probes, unless `may_prove`
        is false.
        """
        is_probe = may_prove and bool(self._requests)
        self._requests.append(_Pending(shape, time.monotonic(), is_probe))

    def note_reply(self, shape: Shape) -> bool:
        """Settle the oldest request of this shape and all before it. Return False if no such reply was owed."""
        return self.note_matching_reply(lambda owed_shape: owed_shape == shape)

    def note_matching_reply(self, matches: Callable[[Shape], bool]) -> bool:
        """Settle the oldest request whose shape `matches`, and all before it. Return False if there is none."""
        for index, request in enumerate(self._requests):
            if matches(request.shape):
                self._answers_probes |= request.is_probe
                del self._requests[: index + 1]
                return True
        return False

    def repeat(self, shape: Shape, ask: Callable[[], Reply]) -> Reply:
        """Call `ask` once more often than replies of this shape are owed, and return the last reply.

        Even if all the owed replies came first, the last one answers one of the new requests. As many replies stay
        owed as before, and they are given up when the earlier ones would have been.
        """
        earlier_times = [request.sent_at for request in self._requests if request.shape == shape]
        replies = [ask() for _ in range(len(earlier_times) + 1)]
        for request in self._requests:
            if request.shape == shape and earlier_times:
                request.sent_at = earlier_times.pop()
        return replies[-1]

    def would_settle(self, probe: Shape, shape: Shape) -> bool:
        """Tell whether a reply of the shape `probe` would prove that no reply of `shape` is still to come."""
        owed = self.owed()
        if probe == shape:
            return False
        if probe not in owed:
            return True
        # The reply would be credited to the oldest such probe, so it would settle nothing that was sent after that.
        return shape not in owed[owed.index(probe) :]
