from hypothesis import given
from hypothesis import strategies as st

from heliolog.drivers import pending_requests as pending
from heliolog.drivers.pending_requests import PendingRequests


@given(st.lists(st.sampled_from(["ask", "ask", "answer", "lose"]), min_size=30, max_size=200))
def test_however_an_orderly_device_delays_or_loses_replies_a_fresh_request_has_no_simulator_on_its_way(events):
    book, on_the_way = PendingRequests(), []
    for event in events:
        if event == "ask":
            shape = "real"
            if shape in book.owed():
                shape = next((probe for probe in "pq" if book.would_settle(probe, "real")), "p")
            else:
                assert "real" not in on_the_way
            book.note_request(shape)
            on_the_way.append(shape)
        elif on_the_way and (shape := on_the_way.pop(0)) and event == "answer":
            assert book.note_reply(shape)


def test_one_answer_settles_a_long_silence():
    book = PendingRequests()
    for shape in ["real"] + ["probe"] * 50:
        book.note_request(shape)
    assert book.note_reply("probe")
    assert "real" not in book.owed()


def test_a_request_is_given_up_in_the_end(monkeypatch):
    book = PendingRequests()
    book.note_request("real")
    assert book.owed() == ["real"]
    monkeypatch.setattr(pending, "FORGET_SECONDS", -1)
    assert book.owed() == []
