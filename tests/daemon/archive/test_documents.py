import contextlib

import msgspec
import pytest

from heliolog.daemon.archive import documents
from heliolog.daemon.archive.documents import DocumentKind, MemoryDocuments
from heliolog.daemon.archive.documents.diagnosis import DIAGNOSIS, DIAGNOSIS_DAY
from heliolog.daemon.archive.store import Store, open_reader
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from tests.support.documents import get_json, put_json


class Note(msgspec.Struct):
    text: str


NOTE = DocumentKind("note", Note, version=2)
OTHER = DocumentKind("note.other", Note, version=1)


@pytest.fixture(params=["on disk", "in memory"])
def store(request, tmp_path):
    if request.param == "in memory":
        yield MemoryDocuments()
        return
    with contextlib.closing(Store(tmp_path / "station.db", Clock(), Health())) as opened:
        yield opened


def test_a_document_is_stored_with_its_kinds_version_and_replaces_one_of_the_same_key(store):
    NOTE.put(store, "a", Note("first"))
    NOTE.put(store, "a", Note("second"))
    assert get_json(store, "note", "a") == {"version": 2, "text": "second"}
    assert (NOTE.get(store, "a"), NOTE.get(store, "b"), OTHER.get(store, "a")) == (Note("second"), None, None)


def test_a_command_reads_what_the_daemon_stored(tmp_path):
    with contextlib.closing(Store(tmp_path / "station.db", Clock(), Health())) as store:
        NOTE.put(store, "a", Note("kept"))
    with open_reader(tmp_path / "station.db") as reader:
        assert list(NOTE.items(reader)) == [("a", Note("kept"))]


@pytest.mark.parametrize("header", [{}, {"version": 1}, {"version": 2}])
def test_a_document_of_this_or_an_older_version_or_of_none_is_read(store, header):
    put_json(store, "note", "a", {**header, "text": "old"})
    assert NOTE.get(store, "a") == Note("old")


@pytest.mark.parametrize("body", [{"version": 3, "text": "new"}, {"version": "2", "text": ""}, {"text": 5}, [], None])
def test_a_newer_or_malformed_document_counts_as_absent_but_keeps_its_key(store, body):
    put_json(store, "note", "a", body)
    NOTE.put(store, "b", Note("good"))
    assert NOTE.get(store, "a") is None
    assert list(NOTE.items(store)) == [("b", Note("good"))]
    assert NOTE.keys(store) == ["a", "b"]


def test_a_long_listing_is_in_order_of_key_and_goes_on_past_unreadable_documents(store):
    for number in reversed(range(100)):
        put_json(store, "note", f"{number:03}", {"version": 3 if 10 <= number < 80 else 2, "text": str(number)})
    texts = [note.text for _, note in NOTE.items(store, after="004")]
    assert texts == [str(number) for number in [*range(5, 10), *range(80, 100)]]


def test_discarding_and_deleting_spare_other_keys_and_other_kinds(store):
    for key in "abcd":
        NOTE.put(store, key, Note(key))
        OTHER.put(store, key, Note(key))
    NOTE.discard(store, before="b")
    NOTE.delete(store, "c")
    assert (NOTE.keys(store), OTHER.keys(store)) == (["b", "d"], list("abcd"))


SAMPLES = {"time": 60, "seconds": 60, "values": {"ghi": [1.5]}, "channel_flags": {"ghi": ["stale"]}, "flags": []}
SITE = {"latitude": 31.0, "longitude": -103.0, "elevation": 815.0}
AS_RELEASED = [
    ("identity", documents.IDENTITY, {"version": 1, "identity": {"model": "SMP10"}}),
    ("report", documents.MAILED_REPORT, {"version": 1, "sent": True}),
    ("alarms", documents.ALARM_DELIVERY_START, {"version": 1, "newest": 9, "standing": [4]}),
    ("sparkplug", documents.SPARKPLUG_SESSION, {"version": 1, "next_bd_seq": 7}),
    ("retention", documents.DROPPED_ROWS, {"record": 500, "estimate": 100}),
    (
        "backfill",
        documents.BACKFILL_POSITION,
        {"version": 1, "until": 60, "site": SITE, "clock_error": 2.5, "serial_number": "1"},
    ),
    (
        "diagnosis",
        DIAGNOSIS,
        {"version": 1, "time": 60, "days": 3, "findings": [], "undecided": ["why"], "basis": None},
    ),
    (
        "diagnosis_day",
        DIAGNOSIS_DAY,
        {
            **{"version": 1, "place": [31.0, -103.0], "channels": ["ghi"], "amendment": 2, "seq": 9},
            "digest": {"day": 1, "start": 0, "seconds": 120, "packed": {"ghi": "AAA="}, "water": None},
        },
    ),
]


@pytest.mark.parametrize(("name", "kind", "body"), AS_RELEASED, ids=[name for name, _, _ in AS_RELEASED])
def test_a_document_as_released_is_read_whole_and_written_back_the_same(name, kind, body):
    store = MemoryDocuments()
    put_json(store, name, "old", body)
    kind.put(store, "new", kind.get(store, "old"))
    assert get_json(store, name, "new") == body


def test_the_parked_record_of_the_first_release_is_read_whole():
    store = MemoryDocuments()
    put_json(store, "recorder", "open", {"store_id": "x", "after_seq": 3, "record": SAMPLES})
    samples = documents.ParkedSamples(60, 60, {"ghi": [1.5]}, {"ghi": {"stale"}})
    assert documents.PARKED_RECORD.get(store, documents.PARKED_RECORD_KEY) == documents.ParkedRecord("x", 3, samples)
