"""Save what comes on an MQTT topic to a file, unparsed."""

from pathlib import Path

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import Message, MqttClient
from gateway._core.durable import write_durably
from gateway._core.errors import SiteKeyError
from gateway._site.feeds import Feed

MAX_MESSAGE_BYTES = 2**20  # It passes through the control process.


class TopicWatcher:
    def __init__(self, feed: Feed, site_dir: Path, path: Path) -> None:
        self._path = path
        self._write_error: str | None = None
        try:
            self._client = MqttClient(
                feed.url or "",
                name=f"{path.stem} feed",
                folder=site_dir,
                max_payload_bytes=MAX_MESSAGE_BYTES,
                defer_login=True,
            )
        except BridgeError as error:
            raise SiteKeyError(f"[feeds.{path.stem}] url: {error}") from None
        self._client.subscribe(feed.topic or "", self._save)

    def start(self) -> None:
        self._client.start()

    def stop(self) -> None:
        self._client.stop()

    @property
    def error(self) -> str | None:
        return self._client.problem or self._write_error

    def _save(self, message: Message) -> None:
        try:
            # The broker repeats its stored copy at each reconnection, which makes that no younger.
            repeated = message.retained and self._path.exists() and self._path.read_bytes() == message.payload
            if message.payload and not repeated:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_durably(self._path, message.payload)
            self._write_error = None
        except OSError as error:
            self._write_error = f"{self._path}: {error.strerror}."
