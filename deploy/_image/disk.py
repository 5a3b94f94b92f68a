"""The two partitions of a Raspberry Pi OS image, through mtools and debugfs. Nothing is mounted."""

import lzma
import struct
from pathlib import Path

from deploy._command import run_tool
from gateway._core.errors import InputError

MAX_IMAGE_BYTES = 32 * 10**9
_SECTOR_BYTES = 512
_CHUNK_BYTES = 2**20
_FAT_TYPES, _LINUX_TYPE = (0x0B, 0x0C, 0x0E), 0x83
_REMEDY = "Give the .img or .img.xz of Raspberry Pi OS Lite (64-bit)."


def copy_image(base: Path, target: Path) -> tuple[int, int]:
    """Unpack an image into a sparse file. Returns where the boot and root partitions start."""
    with base.open("rb") as packed, target.open("xb") as copy:
        source = lzma.LZMAFile(packed) if packed.peek(6).startswith(b"\xfd7zXZ\0") else packed  # noqa: SIM115
        try:
            chunk = source.read(_CHUNK_BYTES)
            boot_at, root_at, end = _partitions(chunk, base)
            while chunk and copy.tell() <= MAX_IMAGE_BYTES:
                if chunk == bytes(len(chunk)):
                    copy.seek(len(chunk), 1)
                else:
                    copy.write(chunk)
                chunk = source.read(_CHUNK_BYTES)
        except (lzma.LZMAError, EOFError) as error:
            raise InputError(f"{base} is damaged ({error}). Download it again.") from None
        if max(end, copy.tell()) > MAX_IMAGE_BYTES:
            raise InputError(f"{base} is over {MAX_IMAGE_BYTES / 1e9:.0f} GB. {_REMEDY}")
        if copy.truncate() < end:
            raise InputError(f"{base} ends inside its root partition. Download it again.")
    return boot_at, root_at


def _partitions(head: bytes, base: Path) -> tuple[int, int, int]:
    if head[510:512] == b"\x55\xaa":
        boot, root = struct.iter_unpack("<4xB3xII", head[446:478])  # Type, first sector, sectors.
        if boot[0] in _FAT_TYPES and root[0] == _LINUX_TYPE:
            return boot[1] * _SECTOR_BYTES, root[1] * _SECTOR_BYTES, (root[1] + root[2]) * _SECTOR_BYTES
    raise InputError(f"{base} does not start with a FAT partition and a Linux one. {_REMEDY}")


class Partition:
    """Tools run in the image's folder, because they give @@ and ? in a path a meaning of their own."""

    def __init__(self, image: Path, offset: int) -> None:
        self._image, self._offset = image, offset

    def _run(self, *command: str | Path) -> str:
        return run_tool(*command, cwd=self._image.parent)


class BootPartition(Partition):
    def _mtool(self, tool: str, *arguments: str | Path) -> str:
        return self._run(tool, "-i", f"{self._image.name}@@{self._offset}", *arguments)

    def read(self, name: str) -> str:
        return self._mtool("mtype", f"::/{name}")

    def free_bytes(self) -> int:
        line = next(line for line in self._mtool("mdir", "::/").splitlines() if line.endswith("bytes free"))
        return int("".join(filter(str.isdecimal, line)))

    def put(self, source: Path, folder: str = "") -> None:
        """Copy a file or a folder in, over any of that name."""
        self._mtool("mcopy", "-s", "-Q", "-D", "o", source.absolute(), f"::/{folder}")


class RootPartition(Partition):
    """debugfs exits 0 whatever happens, so each change is read back."""

    def _debugfs(self, request: str, *options: str) -> str:
        return self._run("debugfs", *options, "-R", request, f"{self._image.name}?offset={self._offset}")

    def exists(self, path: str) -> bool:
        return "Inode:" in self._debugfs(f"stat {path}")

    def read(self, path: str) -> str:
        return self._debugfs(f"cat {path}")

    def write(self, path: str, text: str, mode: int) -> None:
        self._make_parent(path)
        self._image.with_name("content").write_text(text)
        self._debugfs(f"write content {path}", "-w")
        self._debugfs(f"set_inode_field {path} mode 0{0o100000 | mode:o}", "-w")
        self._confirm(self.read(path) == text, path)

    def link(self, path: str, target: str) -> None:
        self._make_parent(path)
        self._debugfs(f"symlink {path} {target}", "-w")
        self._confirm(self.exists(path), path)

    def check(self) -> None:
        try:
            self._run("e2fsck", "-fn", f"{self._image.name}?offset={self._offset}")
        except InputError as error:
            raise InputError(
                f"The root partition fails its check. Use a fresh image, and e2fsprogs 1.47 or up.\n{error}"
            ) from None

    def _make_parent(self, path: str) -> None:
        if (parent := path.rpartition("/")[0]) and not self.exists(parent):
            self._make_parent(parent)
            self._debugfs(f"mkdir {parent}", "-w")

    def _confirm(self, is_written: bool, path: str) -> None:
        if not is_written:
            raise InputError(f"{path} could not be written to the root partition. Use a fresh image.")
