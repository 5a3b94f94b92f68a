"""Store and forward, without threads or sockets: what to send next, and what an acknowledgement means.

One batch is under way at a time. When it goes unanswered, only empty batches follow until the host speaks
again, so a metered link carries no rows into the void.
"""

from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from gateway._store.database import random_id
from gateway._store.entries import Status
from gateway._store.recorder import Recorder
from gateway._store.schema import STREAMS, Stream
from gateway._uplink.messages import MAX_ROWS, Ack, Batch
from gateway._uplink.outbox import Outbox

HEARTBEAT_S = 60.0
_NEWS_S = 5.0  # A changed alarm does not wait for a long `interval_s`, but a flapping one must not flood.
_FEWEST_ROWS = 50
_REMEMBERED = 20  # Unanswered batches: on a slow link, a late answer still counts.


class _Sent(NamedTuple):
    at_s: float
    origin: int
    through: dict[Stream, int]
    is_full: bool


class Sender:
    """Times are monotonic seconds."""

    def __init__(
        self, recorder: Recorder, status: Callable[[], Status], interval_s: float, patience_s: float
    ) -> None:
        self._recorder, self._status = recorder, status
        self._interval_s, self._patience_s = interval_s, patience_s
        self._outbox = Outbox(recorder.path)
        self._unanswered: dict[int, _Sent] = {}
        self._sent_s = float("-inf")
        self._most_rows = MAX_ROWS
        self._is_draining = False
        self._told: Status | None = None
        self.host_answers = False

    def restart(self) -> None:
        """On a new connection, ask for the host at once."""
        self._unanswered.clear()
        self._sent_s = float("-inf")
        self.host_answers = False

    def close(self) -> None:
        self._outbox.close()

    def next_batch(self, now_s: float, *, hurry: bool = False) -> Batch | None:
        watermarks, status = self._recorder.watermarks, self._status()
        waited_s = now_s - self._sent_s
        if not watermarks.origin:
            self._outbox.close()
            return None
        if self._unanswered:
            if waited_s < self._patience_s:
                return None
            if self.host_answers:  # The link may be too slow for so much.
                self._most_rows = max(self._most_rows // 4, _FEWEST_ROWS)
            self.host_answers = False
        elif self.host_answers:
            has_rows = watermarks.committed != watermarks.delivered
            is_due = waited_s >= (self._interval_s if has_rows else max(self._interval_s, HEARTBEAT_S))
            has_new_model = self._told is None or status.model_sha256 != self._told.model_sha256
            has_news = waited_s >= _NEWS_S and _alarm_codes(status) != _alarm_codes(self._told)
            if not (is_due or has_new_model or has_news or (has_rows and (hurry or self._is_draining))):
                return None
        self._sent_s = now_s  # Also if reading fails: that is not tried again at once.
        self._is_draining, self._told = False, status
        streams = self._outbox.slices(watermarks, self._most_rows if self.host_answers else 0)
        through = {stream: part.through_seq for stream, part in streams.items()}
        nonce = random_id()
        self._unanswered[nonce] = _Sent(now_s, watermarks.origin, through, through != watermarks.committed)
        if len(self._unanswered) > _REMEMBERED:
            del self._unanswered[next(iter(self._unanswered))]
        return Batch(
            origin=watermarks.origin,
            nonce=nonce,
            status=replace(status, backlog_rows=watermarks.rows_after(through)),
            profile=self._recorder.profile,
            streams=streams,
        )

    def acknowledge(self, ack: Ack, now_s: float) -> float | None:
        """Mark a batch delivered. Returns the round trip, or None if the answer is not to a batch of ours."""
        sent = self._unanswered.get(ack.nonce)
        if sent is None:
            return None
        self._unanswered.clear()
        delivered = {
            stream: min(ack.resend_after.get(stream, 2**53), sent.through[stream]) for stream in STREAMS
        }
        self._recorder.mark_delivered(sent.origin, delivered)
        self._is_draining = sent.is_full or bool(ack.resend_after)
        if self.host_answers and now_s - sent.at_s < self._patience_s / 4:
            self._most_rows = min(self._most_rows * 2, MAX_ROWS)
        self.host_answers = True
        return now_s - sent.at_s


def _alarm_codes(status: Status | None) -> list[str]:
    return [alarm.code for alarm in status.condition.alarms] if status and status.condition else []
