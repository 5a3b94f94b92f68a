"""Save what comes on an MQTT topic to a file, unparsed."""

from pathlib import Path

from gateway._site.feeds import Feed


class TopicWatcher:
    def __init__(self, feed: Feed, site_dir: Path, path: Path) -> None:
        self.error: str | None = None

    def start(self) -> None:
        pass

    def stop(self) -> None:
        pass
