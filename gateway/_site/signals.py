"""The [signals.NAME] sections: limits from further parties, such as a direct marketer or a §14a relay."""

from firmware_bridge._settings import Point
from gateway._site.section import Section


class SignalSource(Section, frozen=True, kw_only=True):
    export_limit_kw: Point | None = None
    import_limit_kw: Point | None = None

    @property
    def points(self) -> dict[str, Point]:
        both = {"export_limit_kw": self.export_limit_kw, "import_limit_kw": self.import_limit_kw}
        return {name: point for name, point in both.items() if point}
