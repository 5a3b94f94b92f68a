"""What the recorder tells the status and the uplink."""

from msgspec import Struct, field

from gateway._store.schema import STREAMS, Stream


class StoreHealth(Struct, frozen=True, kw_only=True):
    ok: bool
    error: str | None
    size_bytes: int
    budget_bytes: int
    queued_rows: int  # In memory, not yet committed.
    backlog_rows: int  # Committed steps and records that the host has not confirmed; 0 without an uplink.
    coarsened_rows: int  # Steps that the host gets only as quarter-hours. This and the next count for ever.
    dropped_rows: int
    set_aside: tuple[str, ...]  # Damaged databases in the state folder.


class Watermarks(Struct, frozen=True):
    """The last `seq` of each stream that is committed to one database, and that the host has stored."""

    origin: int = 0  # The database's id; 0 while none is open.
    committed: dict[Stream, int] = field(default_factory=lambda: dict.fromkeys(STREAMS, 0))
    delivered: dict[Stream, int] = field(default_factory=lambda: dict.fromkeys(STREAMS, 0))
    first_step: int = 1  # Retention took those before it.

    def rows_after(self, through: dict[Stream, int]) -> int:
        """The steps and records that are still to be sent, once those up to `through` are."""
        steps = self.committed["steps"] - max(through["steps"], self.first_step - 1)
        return max(steps, 0) + max(self.committed["records"] - through["records"], 0)
