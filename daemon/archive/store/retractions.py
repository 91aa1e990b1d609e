"""What subscribers must be told after a restore, so that they agree with the restored store again.

Subscribers keep state from two streams: which alarms stand, and which corrections are in force. A restore takes the
entries that were made since the backup out of the store, but not out of the subscribers' copies. The entries that put
that right are added to the restored store, from where every output delivers them as it does any other.

The replaced store shows what subscribers believe. For an alarm that is the later word, so it prevails where it can:

| In the replaced store | In the backup | What is added |
|---|---|---|
| It stands | It does not | A clear |
| It stands, and the running daemon still sees its cause | It does not | The raise again, for the daemon to clear |
| It has been cleared | It stands | That clear again |

For a correction the backup prevails, since its past is the one that was asked for:

| In the replaced store | In the backup | What is added |
|---|---|---|
| It is in force | It is not | Its withdrawal |
| It is not in force | It is | A withdrawal, and the same correction under a new number |

A withdrawal cannot be taken back, hence the new number. Corrections act in the order of their numbers, so the later
ones that overlap a renumbered one are renumbered too. Lastly, a clear or withdrawal that the restore removes before
every output has delivered it is added again.
"""

import contextlib
import sqlite3
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from ...messages import Alarm, Correction
from . import numbering
from .checkpoint import Checkpoint
from .positions import read_positions
from .reader import FOREVER, LONGEST_ROW, STREAMS, E, Stream, decode_entry
from .recovery import UNREADABLE

_CLEARED_REMARK = "cleared by a restore from a backup, and raised again if it is still so"
_REMOVED_REASON = "it is not in force in the backup that was restored"
_RENUMBERED_REASON = "it is made again under a new number, after a restore from a backup"


@dataclass(frozen=True)
class Announcements:
    """A store's alarms and corrections in order of `seq`, and the last `seq` of each that every output has had."""

    store_id: str | None = None  # None unless the store is sound, so that these are all of its entries
    alarms: list[Alarm] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    alarms_delivered: int = FOREVER
    corrections_delivered: int = FOREVER


def read_announcements(
    connection: sqlite3.Connection, store_id: str | None, checkpoint: Checkpoint | None = None
) -> Announcements:
    """Read what a store has announced, as far as it can be read. `checkpoint` is the one that lies beside it."""
    cursors = _cursors_in_use(connection, checkpoint)
    return Announcements(
        store_id=store_id,
        alarms=_readable_entries(connection, Alarm),
        corrections=_readable_entries(connection, Correction),
        alarms_delivered=min((seq for stream, seq in cursors if stream == "alarm"), default=FOREVER),
        corrections_delivered=min((seq for stream, seq in cursors if stream == "correction"), default=FOREVER),
    )


def _cursors_in_use(connection: sqlite3.Connection, checkpoint: Checkpoint | None) -> list[tuple[Stream, int]]:
    """Return each cursor's stream and `seq`. The checkpoint is preferred, since it omits outputs that were removed."""
    if checkpoint and checkpoint.cursors:
        return [(stream, seq) for _, stream, seq in checkpoint.cursors]
    try:
        positions = read_positions(connection)
    except UNREADABLE:
        return []
    return [(stream, seq) for (output, stream), seq in positions.items() if output != numbering.RESTORE]


def _readable_entries(connection: sqlite3.Connection, kind: type[E]) -> list[E]:
    """Return the sound entries of a stream in order of `seq`. If a scan meets damage, it is read from both ends."""
    entries = {}
    for order in ("ASC", "DESC"):
        with contextlib.suppress(*UNREADABLE):
            query = f"SELECT seq, time, body FROM main.{STREAMS[kind]} ORDER BY seq {order}"
            for seq, time, body in connection.execute(query):
                with contextlib.suppress(*UNREADABLE):
                    entries[seq] = replace(decode_entry(kind, time, body), seq=seq)
            break
    return [entries[seq] for seq in sorted(entries)]


def alarms_to_add(
    replaced: Announcements, restored: Announcements, still_standing: Collection[str], now: int
) -> list[Alarm]:
    """Return the raises and clears that a restore must add. `still_standing` has the running daemon's alarms, by id."""
    latest_replaced = {alarm.id: alarm for alarm in replaced.alarms}
    latest_restored = {alarm.id: alarm for alarm in restored.alarms}
    standing_in_backup = {alarm.id: alarm for alarm in latest_restored.values() if alarm.state == "raised"}
    removed = _absent_from(restored.alarms, replaced.alarms)
    undelivered = {alarm.seq for alarm in removed if alarm.seq > replaced.alarms_delivered}

    additions = []
    for alarm in latest_replaced.values():
        is_raise = alarm.state == "raised"
        stands_in_backup = alarm.id in standing_in_backup
        if is_raise and not stands_in_backup and alarm.id not in still_standing:
            message = f"cleared: {alarm.message} ({_CLEARED_REMARK})"
            additions.append(replace(alarm, time=now, state="cleared", message=message))
        elif is_raise != stands_in_backup or alarm.seq in undelivered:
            additions.append(alarm)
    if replaced.store_id == restored.store_id:
        # An earlier restore removed these raises, and the cursors may have passed their numbers since.
        additions += [alarm for alarm in standing_in_backup.values() if alarm.id not in latest_replaced]
    return [alarm.unplaced() for alarm in additions]


def corrections_to_add(replaced: Announcements, restored: Announcements, now: int) -> list[Correction]:
    """Return the withdrawals and renumbered corrections that a restore must add, in the order to add them in."""
    in_force_before = _in_force(replaced.corrections)
    in_force_now = _in_force(restored.corrections)
    ended = _absent_from(in_force_now, in_force_before)
    removed = _absent_from(restored.corrections, replaced.corrections)
    removed_withdrawals = [correction for correction in removed if correction.action == "withdraw"]

    # These are the numbers that subscribers will not take to be in force. A store that was begun anew counts from 1
    # again, so the number of a correction that has ended may be that of another one in the backup.
    void_numbers = {withdrawal.withdraws for withdrawal in removed_withdrawals}
    void_numbers |= {correction.seq for correction in ended}
    if replaced.store_id == restored.store_id:
        void_numbers |= {correction.seq for correction in _absent_from(in_force_before, in_force_now)}
    renumbered = _to_renumber(in_force_now, void_numbers)
    old_numbers = {correction.seq for correction in renumbered}

    additions = [
        withdrawal.unplaced()
        for withdrawal in removed_withdrawals
        if withdrawal.seq > replaced.corrections_delivered and withdrawal.withdraws not in old_numbers
    ]
    additions += [_withdrawal_of(correction, _REMOVED_REASON, now) for correction in ended]
    additions += [_withdrawal_of(correction, _RENUMBERED_REASON, now) for correction in renumbered]
    additions += [correction.unplaced() for correction in renumbered]
    return additions


def _absent_from(others: Iterable[E], entries: Iterable[E]) -> list[E]:
    """Return the `entries` that are not among the `others` with the same `seq` and content."""
    others_by_seq = {other.seq: other for other in others}
    return [entry for entry in entries if others_by_seq.get(entry.seq) != entry]


def _in_force(corrections: Sequence[Correction]) -> list[Correction]:
    """Return the corrections that are neither withdrawals nor withdrawn by one of the others."""
    withdrawn = {correction.withdraws for correction in corrections}
    return [
        correction for correction in corrections if correction.action != "withdraw" and correction.seq not in withdrawn
    ]


def _to_renumber(in_force: Iterable[Correction], void_numbers: Collection[int | None]) -> list[Correction]:
    """Return the corrections whose number is void, and those that must go on acting after one of them."""
    renumbered: list[Correction] = []
    for correction in in_force:
        if correction.seq in void_numbers or any(_may_share_a_row(correction, earlier) for earlier in renumbered):
            renumbered.append(correction)
    return renumbered


def _may_share_a_row(first: Correction, second: Correction) -> bool:
    """Return whether the spans of two corrections overlap, or are so close that one row could reach into both."""
    return first.start < second.end + LONGEST_ROW and second.start < first.end + LONGEST_ROW


def _withdrawal_of(correction: Correction, reason: str, now: int) -> Correction:
    """Return the entry that takes a correction back."""
    return Correction(
        time=now,
        channel=correction.channel,
        start=correction.start,
        end=correction.end,
        reason=reason,
        action="withdraw",
        withdraws=correction.seq,
    )
