"""When the gateway trains itself. The training happens in a limited child, which also makes the switch."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from gateway._core.child import ChildError, LimitedChild, StoppedError
from gateway._core.clock import Clock
from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._core.time import HOUR_S
from gateway._site.site import Site
from gateway._store.entries import Level
from gateway._updates.slots import Slots

# Named, never imported: the job needs the training extra, and hundreds of MB.
_JOB = "training._fleet.self_training:train"
_NIGHT_HOURS = range(1, 5)  # Local. Prices and FCR offers call for plans by day.
_NIGHTS_BETWEEN_MODELS = 7  # A comparison takes a week of days that the active model has not seen.
_TIME_LIMIT_S = HOUR_S
_POLL_S = 600.0
_log = logging.getLogger(__name__)


class TrainingRequest(Struct, frozen=True, kw_only=True):
    site: Site
    state_dir: str
    now_s: float


class TrainingReply(Struct, frozen=True, kw_only=True):
    result: Literal["activated", "kept", "waiting", "failed"]
    detail: str


class _LastTraining(Struct, frozen=True, kw_only=True):
    """`training.json`. It is written before the child starts, so that no crash brings a second try."""

    format: int = 1
    started_s: float = 0.0
    reply: TrainingReply | None = None


class SelfTraining:
    """Tries each night until there is a model, then once a week. It rests while a signed one is active."""

    def __init__(
        self, site: Site, state_dir: Path, clock: Clock, on_event: Callable[[str, str, Level], None]
    ) -> None:
        self._site, self._state_dir, self._clock, self._on_event = site, state_dir, clock, on_event
        self._slots = Slots(state_dir)
        self._path = self._slots.folder / "training.json"
        self._child = LimitedChild(_TIME_LIMIT_S)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="self-training", daemon=True)
        self._is_installed = all(map(find_spec, ("sklearn", "skl2onnx")))
        self._last = _LastTraining()
        with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
            self._last = msgspec.json.decode(self._path.read_bytes(), type=_LastTraining)

    @property
    def error(self) -> str | None:
        if not self._is_installed:
            return (
                "[forecast] self_training needs the training extra. Install gridkeel[train], or a bundle "
                "made with --self-training."
            )
        reply = self._last.reply
        return f"Self-training failed: {reply.detail}" if reply and reply.result == "failed" else None

    def start(self) -> None:
        if self._is_installed:
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._child.stop()
        if self._thread.is_alive():
            self._thread.join(5)

    def train_if_due(self) -> None:
        now_s = self._clock.now_s()
        if not self._is_due(now_s):
            return
        self._remember(_LastTraining(started_s=now_s))
        request = TrainingRequest(site=self._site, state_dir=str(self._state_dir), now_s=now_s)
        try:
            reply = self._child.call(_JOB, request, TrainingReply)
        except ChildError as error:
            reply = TrainingReply(result="failed", detail=f"the training {error}.")
        level: Level = "warning" if reply.result == "failed" else "info"
        self._on_event("self_training", f"Self-training: {reply.result}. {reply.detail}", level)
        self._remember(_LastTraining(started_s=now_s, reply=reply))

    def _is_due(self, now_s: float) -> bool:
        now, last = (datetime.fromtimestamp(at_s, self._site.zone) for at_s in (now_s, self._last.started_s))
        if now.hour not in _NIGHT_HOURS:
            return False
        active, reply = self._slots.read().active, self._last.reply
        if active and not active.is_self_trained:
            return False
        was_compared = active and reply and reply.result in ("activated", "kept")
        # A clock that was once far ahead must not put training off until then.
        return abs((now.date() - last.date()).days) >= (_NIGHTS_BETWEEN_MODELS if was_compared else 1)

    def _remember(self, last: _LastTraining) -> None:
        self._last = last
        self._slots.make_folder()
        write_durably(self._path, msgspec.json.encode(last))

    def _work(self) -> None:
        while not self._stopping.wait(_POLL_S / self._clock.speed):
            try:
                self.train_if_due()
            except StoppedError:
                return
            except (InputError, OSError) as error:
                _log.warning("Self-training: %s", error)
            except Exception:
                _log.exception("Self-training: unexpected failure")
