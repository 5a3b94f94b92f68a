"""The gateway's models as a service: which one is active, pushes, self-training, and falling back."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec
from msgspec import Struct

from gateway._core.child import StoppedError
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._site.site import Site
from gateway._store.entries import Level
from gateway._updates.checks import Checks
from gateway._updates.envelope import Refusal
from gateway._updates.protocol import MAX_MESSAGE_BYTES, Progress
from gateway._updates.receiver import Receiver
from gateway._updates.self_training import SelfTraining
from gateway._updates.slots import SELF_TRAINED_VERSION, Slots, SlotState, version_words

# One failure may be the machine's, such as a planner killed for memory.
FAILURES_BEFORE_FALLBACK = 3
_POLL_S = 0.5
_log = logging.getLogger(__name__)


class ActiveModel(Struct, frozen=True, kw_only=True):
    path: str
    sha256: str
    version: int
    installed_s: float


class ModelHealth(Struct, frozen=True, kw_only=True):
    active: ActiveModel | None = None
    error: str | None = (
        None  # A fall-back, unreadable slots or failed self-training, for as long as it lasts.
    )
    last_refusal: str | None = None


class ModelService:
    """No method blocks, except `stop`. Callbacks come from the service's thread."""

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        state_dir: Path,
        clock: Clock,
        *,
        on_change: Callable[[], None] = lambda: None,
        on_event: Callable[[str, str, Level], None] = lambda code, text, level: None,
    ) -> None:
        self._on_change, self._on_event = on_change, on_event
        self._send: Callable[[bytes], object] | None = None
        self._slots = Slots(state_dir)
        self._checks = Checks(site, site_dir, state_dir)
        self._receiver = Receiver(self._slots, self._checks, clock, self._reply, self._note_outcome)
        self._training = (
            SelfTraining(site, state_dir, clock, self._record_event) if site.forecast.self_training else None
        )
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="models", daemon=True)
        self._failures = 0
        self._last_refusal: str | None = None
        self._active, self._error = self._look()

    def start(self) -> None:
        self._thread.start()
        if self._training:
            self._training.start()

    def stop(self) -> None:
        self._stopping.set()
        self._checks.stop()
        if self._training:
            self._training.stop()
        self._jobs.put(lambda: None)
        if self._thread.is_alive():
            self._thread.join(5)

    def health(self) -> ModelHealth:
        active, error = self._active, self._error
        if self._training and (active is None or active.version == SELF_TRAINED_VERSION):
            error = error or self._training.error
        return ModelHealth(active=active, error=error, last_refusal=self._last_refusal)

    def active(self) -> ActiveModel | None:
        return self._active

    def reply_through(self, send: Callable[[bytes], object]) -> None:
        """Say how answers reach the host."""
        self._send = send

    def receive(self, payload: bytes) -> None:
        """Take a message from the host. Past a few it is dropped, and the host repeats it."""
        if len(payload) <= MAX_MESSAGE_BYTES and self._jobs.qsize() < 8:
            self._jobs.put(partial(self._receiver.handle, payload))

    def planner_failed(self, sha256: str, cause: str) -> None:
        """The planner could not use this model. Missing weather is not such a failure."""
        self._jobs.put(partial(self._judge_failure, sha256, cause))

    def planner_succeeded(self) -> None:
        self._jobs.put(self._forget_failures)

    def _work(self) -> None:
        while not self._stopping.is_set():
            try:
                with suppress(queue.Empty):
                    self._jobs.get(timeout=_POLL_S)()
                self._refresh()  # Also sees `gridkeel model install` and `rollback`.
            except StoppedError:
                return
            except (InputError, OSError) as error:
                _log.warning("Models: %s", error)
            except Exception:
                _log.exception("Models: unexpected failure")

    def _look(self) -> tuple[ActiveModel | None, str | None]:
        try:
            if self._slots.is_damaged():
                return None, f"The list of models in {self._slots.folder} is damaged. Push the model again."
            state = self._slots.read()
        except (InputError, OSError) as error:
            return None, str(error)
        if (slot := state.active) is None:
            return None, _fallback_words(state)
        path = str(self._slots.path(slot.sha256))
        active = ActiveModel(
            path=path, sha256=slot.sha256, version=slot.version, installed_s=slot.installed_s
        )
        return active, _fallback_words(state)

    def _refresh(self) -> None:
        before = self._active
        self._active, self._error = self._look()
        if (now := self._active) != before:
            self._failures = 0
            words = f"Model {now.sha256[:12]}, {version_words(now.version)}," if now else "No model"
            self._record_event("model_changed", f"{words} is active.", "info")
            self._on_change()

    def _forget_failures(self) -> None:
        self._failures = 0

    def _judge_failure(self, sha256: str, cause: str) -> None:
        if self._active is None or self._active.sha256 != sha256:
            return
        self._failures += 1
        if self._failures < FAILURES_BEFORE_FALLBACK:
            refusal = self._checks.recheck(sha256).refusal
            if refusal is None or refusal.cause == "unchecked":
                return
            cause = refusal.text
        self._slots.fall_back(sha256, cause)
        self._record_event("model_fallback", f"Model {sha256[:12]} was given up: {cause}", "warning")

    def _note_outcome(self, refusal: Refusal | None) -> None:
        self._last_refusal = None if refusal is None else str(refusal)
        if refusal:
            self._record_event("model_refused", f"A model was refused as {refusal}", "warning")
        self._refresh()

    def _reply(self, progress: Progress) -> None:
        if self._send:
            self._send(msgspec.msgpack.encode(progress))

    def _record_event(self, code: str, text: str, level: Level) -> None:
        _log.log(logging.INFO if level == "info" else logging.WARNING, "%s", text)
        self._on_event(code, text, level)


def _fallback_words(state: SlotState) -> str | None:
    failed = state.previous
    if failed is None or not state.fell_back:
        return None
    return f"Model {failed.sha256[:12]} was given up: {failed.failure}"
