"""Ask a limited child process to check or install a model."""

from pathlib import Path

from msgspec import Struct

from gateway._core.child import ChildError, LimitedChild
from gateway._site.site import Site
from gateway._updates.envelope import Manifest, Refusal

CHECK_TIME_LIMIT_S = 120


class CheckRequest(Struct, frozen=True, kw_only=True):
    site: Site
    state_dir: str
    trusted_keys: list[str]
    header: bytes = b""
    path: str = ""
    offset: int = 0  # Where the model starts in the file.
    sha256: str = ""
    now_s: float = 0.0


class CheckResult(Struct, frozen=True):
    refusal: Refusal | None = None
    manifest: Manifest | None = None


class Checks:
    """Each call blocks until its child has answered."""

    def __init__(self, site: Site, site_dir: Path, state_dir: Path) -> None:
        self._site = site
        self._state_dir = str(state_dir)
        self._keys = [str(site_dir / Path(key).expanduser()) for key in site.uplink.trusted_keys]
        self._child = LimitedChild(CHECK_TIME_LIMIT_S)

    def verify(self, header: bytes) -> CheckResult:
        """All that can be known before the model's bytes: signature, site, version and size."""
        return self._ask("verify", header=header)

    def install(self, header: bytes, path: Path, offset: int, now_s: float) -> CheckResult:
        """Every check, then the switch."""
        return self._ask("install", header=header, path=str(path), offset=offset, now_s=now_s)

    def recheck(self, sha256: str) -> CheckResult:
        """Whether a stored model is still whole and usable."""
        return self._ask("recheck", sha256=sha256)

    def stop(self) -> None:
        self._child.stop()

    def _ask(
        self,
        job: str,
        header: bytes = b"",
        path: str = "",
        offset: int = 0,
        sha256: str = "",
        now_s: float = 0,
    ) -> CheckResult:
        request = CheckRequest(
            site=self._site, state_dir=self._state_dir, trusted_keys=self._keys,
            header=header, path=path, offset=offset, sha256=sha256, now_s=now_s,
        )  # fmt: skip
        try:
            return self._child.call(f"gateway._updates.checker:{job}", request, CheckResult)
        except ChildError as error:
            return CheckResult(
                Refusal("unchecked", f"the check {error}. Try again, or train a smaller model.")
            )
