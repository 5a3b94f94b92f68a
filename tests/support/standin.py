"""A stand-in for Raspberry Pi OS Lite: Debian arm64 in the same two partitions, with no pip.

`python -m tests.support.standin SUITE` builds the root once and keeps it in build/standin. That takes root.
"""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.servers import require

CACHE = Path(__file__).parents[2] / "build/standin"
DISK_ID = "6b65656c"
BOOT_AT = 4 * 2**20
CMDLINE = f"console=ttyAMA0 root=PARTUUID={DISK_ID}-02 rootfstype=ext4 fsck.repair=yes rootwait quiet"
_PACKAGES = "systemd-sysv,udev,dbus,python3,libstdc++6,e2fsprogs,initramfs-tools,linux-image-cloud-arm64"
_FILES = {
    "etc/initramfs-tools/conf.d/standin": "MODULES=list\nCOMPRESS=gzip\nCOMPRESSLEVEL=1\nRESUME=none\n",
    "etc/initramfs-tools/modules": "virtio_pci\nvirtio_blk\next4\n",
    "etc/fstab": f"PARTUUID={DISK_ID}-01 /boot/firmware vfat defaults 0 2\n"
    f"PARTUUID={DISK_ID}-02 / ext4 defaults,noatime 0 1\n",
}


def debian_root(suite):
    """The folder of a configured Debian arm64 root, from the mirror that this machine's apt uses."""
    root = CACHE / suite
    if not root.exists():
        draft = root.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        CACHE.mkdir(parents=True, exist_ok=True)
        hooks = [
            f'--essential-hook=mkdir -p "$1/{Path(name).parent}"'
            f' && printf %s {shlex.quote(text)} > "$1/{name}"'
            for name, text in _FILES.items()
        ]
        _run_with_arm_emulation(
            [
                require("mmdebstrap"), "--mode=root", "--variant=essential", "--arch=arm64",
                "--skip=check/qemu", f"--include={_PACKAGES}", "--dpkgopt=force-confold",
                "--dpkgopt=force-unsafe-io", "--dpkgopt=path-exclude=/usr/share/locale/*",
                "--keyring=/usr/share/keyrings/debian-archive-keyring.gpg", *hooks,
                '--customize-hook=mkdir -p "$1/boot/firmware"', suite, str(draft), _mirror(),
            ]
        )  # fmt: skip
        draft.rename(root)
    return root


def make_base_image(root, image, boot_mb=512, root_mb=2560):
    """Partition a file as Raspberry Pi OS does, with the folder `root` as its root file system."""
    with image.open("wb") as file:
        file.truncate(BOOT_AT + (boot_mb + root_mb) * 2**20)
    root_at = BOOT_AT + boot_mb * 2**20
    table = f"label: dos\nlabel-id: 0x{DISK_ID}\n{BOOT_AT // 512},{boot_mb}MiB,c\n{root_at // 512},,83\n"
    tool("sfdisk", "--no-tell-kernel", image, input=table)
    tool("mkfs.vfat", "-F", 32, "-s", 1, "-n", "bootfs", "--offset", BOOT_AT // 512, image, boot_mb * 1024)
    offset = f"offset={root_at}"
    tool("mkfs.ext4", "-qF", "-b", 4096, "-L", "rootfs", "-d", root, "-E", offset, image, f"{root_mb}M")
    write_boot(image, "cmdline.txt", CMDLINE + "\n")
    return image


def read_boot(image, name):
    return tool("mtype", "-i", f"{image}@@{BOOT_AT}", f"::/{name}")


def write_boot(image, name, text):
    tool("mcopy", "-o", "-i", f"{image}@@{BOOT_AT}", "-", f"::/{name}", input=text)


def tool(name, *arguments, **options):
    command = [require(name), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _mirror():
    command = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[0]


def _run_with_arm_emulation(command):
    """Since Linux 6.7 a user namespace has its own binfmt_misc, so the machine's own is left alone."""
    require("qemu-aarch64-static")
    script = (
        "mount -t binfmt_misc none /proc/sys/fs/binfmt_misc"
        ' && cat /usr/lib/binfmt.d/qemu-aarch64.conf > /proc/sys/fs/binfmt_misc/register && exec "$@"'
    )
    entered = 'echo; read -r mapped; exec "$@"'
    with subprocess.Popen(
        ["unshare", "--user", "sh", "-c", entered, "-", "unshare", "--mount", "--pid", "--fork",
         "--mount-proc", "sh", "-c", f"exec >&2; {script}", "-", *command],
        stdin=subprocess.PIPE, stdout=subprocess.PIPE,
    ) as process:  # fmt: skip
        process.stdout.readline()
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{process.pid}/{name}").write_text("0 0 65536")
        process.communicate(b"\n")
    assert process.returncode == 0, "mmdebstrap failed"


if __name__ == "__main__":
    print(debian_root(sys.argv[1]))
