from heliolog.daemon.runtime.backoff import Backoff


def test_waits_double_up_to_the_limit_and_start_again_after_a_success():
    backoff = Backoff(10, 60)
    assert [backoff.next_delay() for _ in range(5)] == [10, 20, 40, 60, 60]
    backoff.reset()
    assert backoff.next_delay() == 10


def test_a_caller_may_count_the_failures_itself():
    backoff = Backoff(4, 60, factor=1.5)
    assert [backoff.delay(failures) for failures in (1, 2, 3, 10**7)] == [4, 6, 9, 60]
