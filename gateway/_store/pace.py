"""When to commit. Each commit wears the card by some 15 kB, however little it holds."""

_QUIET_S = 1.5
_SPARE_COMMITS = 20.0
_SPARE_EVERY_S = 180.0


class Pace:
    """Every `commit_s`; and, a limited number of times, as soon as rows stop coming.

    A meter that falls silent often means that the power or the process is about to go.
    """

    def __init__(self, commit_s: float, now_s: float) -> None:
        self.poll_s = min(commit_s, 0.5)
        self._commit_s = commit_s
        self._due_s = now_s + min(commit_s, 1.0)  # Show the first rows early.
        self._spare, self._spare_s = _SPARE_COMMITS, now_s
        self._rows, self._rows_s = 0, now_s

    def is_due(self, queued_rows: int, now_s: float) -> bool:
        if queued_rows != self._rows:
            self._rows, self._rows_s = queued_rows, now_s
        self._spare = min(self._spare + (now_s - self._spare_s) / _SPARE_EVERY_S, _SPARE_COMMITS)
        self._spare_s = now_s
        if now_s >= self._due_s:
            return True
        is_quiet = queued_rows > 0 and now_s - self._rows_s >= _QUIET_S and self._spare >= 1
        self._spare -= is_quiet
        return is_quiet

    def committing(self, now_s: float) -> None:
        self._due_s, self._rows = now_s + self._commit_s, 0
