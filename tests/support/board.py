"""An emulated 64-bit ARM board with one core, 1 GB, a serial port and no network card."""

import re
import socket
import subprocess
import time

from tests.support.servers import require, wait_until
from tests.support.standin import read_boot

# A shell on the console, by which a test works as an installer would at the keyboard.
CONSOLE_UNIT = """[Unit]
Description=The test's console
[Service]
ExecStart=/bin/sh -c 'stty raw -echo; echo "@@ 0"; \\
    while read -r line; do sh -c "$$line" </dev/null; echo "@@ $$?"; done'
StandardInput=tty
StandardOutput=tty
TTYPath=/dev/ttyAMA0
"""
_OPTIONS = (
    "loglevel=1 systemd.show_status=0 systemd.wants=console.service systemd.mask=serial-getty@ttyAMA0.service"
    " systemd.mask=getty.target systemd.default_device_timeout_sec=900 systemd.default_timeout_start_sec=900"
)


class Board:
    """`root` holds the kernel. `serial` is a pty, and `stick` a file that appears as /dev/vdb."""

    def __init__(self, image, root, serial, stick):
        self.image, self._root, self._serial, self._stick = image, root, serial, stick
        self._socket = image.with_name("console")
        self._process = None

    def power_on(self):
        self._socket.unlink(missing_ok=True)
        self._process = subprocess.Popen(
            [
                require("qemu-system-aarch64"), "-machine", "virt", "-cpu", "cortex-a72",
                "-smp", "1", "-m", "1024", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
                "-kernel", next(self._root.glob("boot/vmlinuz-*")),
                "-initrd", next(self._root.glob("boot/initrd.img-*")),
                "-append", f"{read_boot(self.image, 'cmdline.txt').strip()} {_OPTIONS}",
                "-drive", f"file={self.image},format=raw,if=virtio",
                "-drive", f"file={self._stick},format=raw,if=virtio,readonly=on",
                "-chardev", f"socket,id=console,path={self._socket},server=on,logfile={self._socket}.log",
                "-serial", "chardev:console", "-device", "virtio-rng-pci",
                "-chardev", f"serial,id=bus,path={self._serial}", "-device", "pci-serial,chardev=bus",
            ],
            stdin=subprocess.DEVNULL,
        )  # fmt: skip
        wait_until(self._socket.exists, "QEMU to start")
        self._exchange(b"")

    def cut_power(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def run(self, line, code=0):
        """Run a line of shell as root. With `code` None, any outcome will do."""
        began_s = time.monotonic()
        said, found = self._exchange(line.encode() + b"\n")
        print(f"$ {line}  [{time.monotonic() - began_s:.0f} s]\n{said[:3000]}", flush=True)
        assert code in (None, found), said
        return said.strip()

    def wait(self, condition, timeout_s=1800):
        """Until a line of shell succeeds."""
        self.run(
            f"end=$(($(date +%s) + {timeout_s})); until {condition};"
            " do [ $(date +%s) -lt $end ] || exit 1; sleep 5; done"
        )

    def _exchange(self, request):
        with socket.socket(socket.AF_UNIX) as console:
            console.settimeout(3600)
            console.connect(str(self._socket))
            console.sendall(request)
            said = b""
            while not (end := re.search(rb"@@ (\d+)\r?\n", said)):
                said += (more := console.recv(65536))
                assert more, f"QEMU ended: {said.decode(errors='replace')}"
        return said[: end.start()].decode(errors="replace"), int(end[1])
