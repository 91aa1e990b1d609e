"""Reading and writing the documents of one kind.

A document is a JSON object in the store's `document` table, filed under the name of its kind and a key. The object
holds the fields of a struct, and a `version` that only this module reads or writes. A document of an older version
must still decode as today's struct, so a new field needs a default. The version rises only when an older release would
misread the new documents, since that release then passes them over.

A document that is newer than this release, or that does not decode, counts as absent. Every document can be made
again, so none is worth setting the store aside for.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import msgspec

DocumentT = TypeVar("DocumentT", bound=msgspec.Struct)

_PAGE_SIZE = 30  # documents to a query, so that a long listing never holds the store for long


class DocumentReader(Protocol):
    """What documents are read from: the daemon's store, or a command's read-only view of it."""

    def query(self, sql: str, *values: object) -> list[Any]:
        """Return the rows of a short query."""


class DocumentWriter(DocumentReader, Protocol):
    """What documents are written to."""

    def transaction(self) -> AbstractContextManager[sqlite3.Connection]:
        """Lend the connection, for changes that are committed together."""


class _Header(msgspec.Struct):
    """The part of a document that is read first, to decide whether the rest can be."""

    version: int = 1


@dataclass(frozen=True)
class DocumentKind(Generic[DocumentT]):
    """One kind of document: its name in the store, its struct, and the version that this release writes."""

    name: str
    type: type[DocumentT]
    version: int
    writes_version: bool = True  # False only where an older release would take the version for data

    def get(self, store: DocumentReader, key: str) -> DocumentT | None:
        """Return the document with this key, or None if there is none that this release can read."""
        rows = store.query("SELECT body FROM document WHERE kind = ? AND key = ?", self.name, key)
        if not rows:
            return None
        return self._decode(rows[0][0])

    def put(self, store: DocumentWriter, key: str, document: DocumentT) -> None:
        """Store a document durably, in place of any that has the same key."""
        with store.transaction() as connection:
            self.put_within(connection, key, document)

    def put_within(self, connection: sqlite3.Connection, key: str, document: DocumentT) -> None:
        """Store a document as `put` does, in a transaction that has begun."""
        connection.execute("INSERT OR REPLACE INTO document VALUES (?, ?, ?)", (self.name, key, self._encode(document)))

    def items(self, store: DocumentReader, after: str = "") -> Iterator[tuple[str, DocumentT]]:
        """Yield each readable document whose key sorts after `after`, with its key, in order of key."""
        query = "SELECT key, body FROM document WHERE kind = ? AND key > ? ORDER BY key LIMIT ?"
        while page := store.query(query, self.name, after, _PAGE_SIZE):
            for key, body in page:
                document = self._decode(body)
                if document is not None:
                    yield key, document
            after = page[-1][0]

    def keys(self, store: DocumentReader) -> list[str]:
        """Return every key in order, including those of documents that this release cannot read."""
        rows = store.query("SELECT key FROM document WHERE kind = ? ORDER BY key", self.name)
        return [key for (key,) in rows]

    def delete(self, store: DocumentWriter, key: str) -> None:
        """Delete the document with this key, if there is one."""
        with store.transaction() as connection:
            connection.execute("DELETE FROM document WHERE kind = ? AND key = ?", (self.name, key))

    def discard(self, store: DocumentWriter, before: str) -> None:
        """Delete the documents whose keys sort before `before`."""
        with store.transaction() as connection:
            connection.execute("DELETE FROM document WHERE kind = ? AND key < ?", (self.name, before))

    def _encode(self, document: DocumentT) -> str:
        """Return the JSON that stands for a document in the store."""
        fields = msgspec.structs.asdict(document)
        if self.writes_version:
            fields = {"version": self.version, **fields}
        return msgspec.json.encode(fields).decode()

    def _decode(self, body: str) -> DocumentT | None:
        """Return the document that some JSON stands for, or None if it is too new or malformed."""
        try:
            if msgspec.json.decode(body, type=_Header).version > self.version:
                return None
            return msgspec.json.decode(body, type=self.type)
        except msgspec.DecodeError:
            return None


class MemoryDocuments:
    """Documents that are kept in memory, for a command that must not write to a station's store."""

    def __init__(self) -> None:
        self._connection = sqlite3.connect(":memory:", check_same_thread=False)
        self._connection.execute("CREATE TABLE document (kind TEXT, key TEXT, body TEXT, PRIMARY KEY (kind, key))")

    def __del__(self) -> None:
        """Close the connection, since Python warns of one that is left open."""
        self._connection.close()

    def query(self, sql: str, *values: object) -> list[Any]:
        """Return the rows of a query."""
        return self._connection.execute(sql, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Lend the connection, for changes that are committed together."""
        with self._connection:
            yield self._connection
