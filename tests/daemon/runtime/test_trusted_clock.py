import pytest

from heliolog.config.station import Timing
from heliolog.daemon.runtime.simulated_clock import SimulatedClock


@pytest.mark.parametrize(
    ("in_sync", "trust_clock", "trusted"), [(False, False, False), (True, False, True), (False, True, True)]
)
def test_a_clock_is_trusted_if_it_is_synchronised_or_vouched_for(in_sync, trust_clock, trusted):
    clock = SimulatedClock(0)
    clock.in_sync = in_sync
    assert clock.trusted(Timing(trust_clock=trust_clock)) is trusted
