import pytest

from heliolog.daemon.runtime.supervisor import Heartbeat, Stopped


def test_a_stop_check_shows_progress_until_it_is_time_to_stop():
    heartbeat = Heartbeat()
    heartbeat.last = -1
    heartbeat.stop_check()
    assert heartbeat.last > 0
    heartbeat.stop.set()
    with pytest.raises(Stopped):
        heartbeat.stop_check()


def test_work_that_can_wait_goes_on_once_the_urgent_work_is_over():
    answers = [True, True, False, "not asked"]
    Heartbeat().wait_while(lambda: answers.pop(0))
    assert answers == ["not asked"]


def test_a_stop_ends_the_wait_for_urgent_work():
    heartbeat = Heartbeat()
    heartbeat.stop.set()
    with pytest.raises(Stopped):
        heartbeat.wait_while(lambda: True)
