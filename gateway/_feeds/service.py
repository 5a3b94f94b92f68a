"""The feeds as a service. It decides when to fetch; a limited child fetches, parses and writes the cache."""

import logging
import random
import threading
from collections.abc import Callable
from pathlib import Path

from msgspec import Struct

from gateway._core.child import ChildError, LimitedChild, StoppedError
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.time import HOUR_S
from gateway._feeds.series import FeedName, Series, read_cache
from gateway._feeds.settings import Refreshed, RefreshRequest, feed_of, origin_of, watched_path
from gateway._feeds.topic import TopicWatcher
from gateway._site.feeds import Feed
from gateway._site.site import Site
from gateway._store.entries import Level

_NAMES: tuple[FeedName, ...] = ("weather", "prices")
_POLL_S = 0.5
_TIME_LIMIT_S = 120
_FIRST_RETRY_S = 60
_log = logging.getLogger(__name__)


class FeedHealth(Struct, frozen=True, kw_only=True):
    name: FeedName
    source: str
    age_s: float | None = None
    covers_until_s: int | None = None
    stale: bool = False  # A refresh is overdue or has failed, so that plans rest on the cache.
    error: str | None = None


class FeedsHealth(Struct, frozen=True):
    feeds: tuple[FeedHealth, ...] = ()


def retry_delay_s(failures: int, asked_s: float = 0.0) -> float:
    """Double from a minute to an hour, or wait as long as the service asked, up to six hours."""
    return max(min(_FIRST_RETRY_S * 2.0 ** min(failures - 1, 10), HOUR_S), min(asked_s, 6 * HOUR_S))


class _FeedState(Struct, kw_only=True):
    name: FeedName
    feed: Feed
    watched: Path | None
    topic: TopicWatcher | None = None
    issued_s: float | None = None
    end_s: int | None = None
    due_s: float = 0.0  # Monotonic.
    failures: int = 0
    error: str | None = None
    clock_offset_s: float = 0.0  # Wall less monotonic time at the last attempt.
    seen: tuple[int, ...] = ()  # The watched file at the last poll,
    read: tuple[int, ...] = ()  # and when it was last read.


class FeedService:
    """No method blocks, except `stop`. Callbacks come from the service's thread."""

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        state_dir: Path,
        clock: Clock,
        *,
        on_change: Callable[[FeedName], None] = lambda name: None,
        on_event: Callable[[str, str, Level], None] = lambda code, text, level: None,
        archive: Callable[[FeedName, bytes], None] = lambda name, issue: None,
    ) -> None:
        self._site, self._site_dir, self._state_dir, self._clock = site, site_dir, state_dir, clock
        self._on_change, self._on_event, self._archive = on_change, on_event, archive
        self._child = LimitedChild(_TIME_LIMIT_S)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="feeds", daemon=True)
        self._prices: Series | None = None
        self._states = [self._resume(name, feed) for name in _NAMES if (feed := feed_of(site, name))]

    def start(self) -> None:
        for state in self._states:
            if state.topic:
                state.topic.start()
        if self._states:
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._child.stop()
        for state in self._states:
            if state.topic:
                state.topic.stop()
        if self._thread.is_alive():
            self._thread.join(5)

    def health(self) -> FeedsHealth:
        return FeedsHealth(tuple(map(self._health_of, self._states)))

    def spot_eur_per_mwh(self, time_s: float) -> float | None:
        """The cached price at a time, or None."""
        prices = self._prices
        row = prices.row_at(time_s) if prices else None
        return None if prices is None or row is None else prices.columns["price_eur_per_mwh"][row]

    def _health_of(self, state: _FeedState) -> FeedHealth:
        now_s = self._clock.now_s()
        age_s = None if state.issued_s is None else max(now_s - state.issued_s, 0.0)
        error = (state.topic.error if state.topic else None) or state.error
        overdue = age_s is not None and age_s > 2 * 60 * state.feed.refresh_minutes
        return FeedHealth(
            name=state.name, source=state.feed.source, age_s=age_s, covers_until_s=state.end_s,
            stale=bool(error) or overdue, error=error,
        )  # fmt: skip

    def _resume(self, name: FeedName, feed: Feed) -> _FeedState:
        watched = None if feed.is_service else watched_path(feed, name, self._site_dir, self._state_dir)
        topic = TopicWatcher(feed, self._site_dir, watched) if watched and feed.topic else None
        state = _FeedState(name=name, feed=feed, watched=watched, topic=topic)
        self._load(state)
        state.clock_offset_s = self._clock_offset_s()
        state.due_s = self._clock.monotonic_s()
        # A gateway that restarts again and again must not use up a service's quota.
        if feed.is_service and state.issued_s is not None and state.issued_s <= self._clock.now_s():
            state.due_s += state.issued_s + 60 * feed.refresh_minutes - self._clock.now_s()
        return state

    def _load(self, state: _FeedState) -> None:
        try:
            series = read_cache(self._state_dir, state.name)
        except InputError as error:
            state.error = str(error)
            return
        if series and series.origin == origin_of(self._site, state.name):
            state.issued_s, state.end_s = series.issued_s, series.end_s
            if "price_eur_per_mwh" in series.columns:
                self._prices = series

    def _work(self) -> None:
        while True:
            for state in self._states:
                try:
                    if self._is_due(state):
                        self._refresh(state)
                except StoppedError:
                    return
                except Exception:
                    _log.exception("The %s feed failed unexpectedly", state.name)
            if self._stopping.wait(_POLL_S / min(self._clock.speed, 10)):
                return

    def _clock_offset_s(self) -> float:
        return self._clock.now_s() - self._clock.monotonic_s()

    def _is_due(self, state: _FeedState) -> bool:
        # After a jump of the clock, what was fetched was for the wrong days.
        jumped = abs(self._clock_offset_s() - state.clock_offset_s) > HOUR_S
        timed = jumped or self._clock.monotonic_s() >= state.due_s
        if state.watched is None:
            return timed
        before, state.seen = state.seen, _signature(state.watched)
        at_rest = state.seen == before  # A file that is still being written is left alone.
        return at_rest and (timed or state.seen != state.read)

    def _refresh(self, state: _FeedState) -> None:
        state.read, state.clock_offset_s = state.seen, self._clock_offset_s()
        state.due_s = self._clock.monotonic_s() + 60 * state.feed.refresh_minutes
        outcome = self._ask_child(state)
        if outcome.error:
            self._note_failure(state, outcome)
            return
        if state.failures:
            self._record_event("feed_recovered", f"The {state.name} feed works again.", "info")
        self._load(state)
        state.failures, state.error = 0, None
        if outcome.issue:
            self._archive(state.name, outcome.issue)
        if outcome.changed:
            self._on_change(state.name)

    def _ask_child(self, state: _FeedState) -> Refreshed:
        if state.topic and not state.seen:
            return Refreshed(error=f"nothing has come on {state.feed.topic} yet")
        request = RefreshRequest(
            site=self._site, name=state.name, now_s=self._clock.now_s(),
            site_dir=str(self._site_dir), state_dir=str(self._state_dir),
        )  # fmt: skip
        try:
            return self._child.call("gateway._feeds.refresh:refresh", request, Refreshed)
        except ChildError as error:
            return Refreshed(error=f"the fetch {error}")

    def _note_failure(self, state: _FeedState, outcome: Refreshed) -> None:
        state.failures += 1
        # Spread out, so that a fleet does not come back to a service all at once.
        delay_s = retry_delay_s(state.failures, outcome.retry_after_s) * random.uniform(1, 1.2)
        state.due_s = self._clock.monotonic_s() + delay_s
        if outcome.error != state.error:
            self._record_event("feed_failed", f"The {state.name} feed failed: {outcome.error}", "warning")
        state.error = outcome.error

    def _record_event(self, code: str, text: str, level: Level) -> None:
        _log.log(logging.INFO if level == "info" else logging.WARNING, "%s", text)
        self._on_event(code, text, level)


def _signature(path: Path) -> tuple[int, ...]:
    try:
        stat = path.stat()
    except OSError:
        return ()
    return stat.st_ino, stat.st_size, stat.st_mtime_ns
