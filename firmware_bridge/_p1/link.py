"""Points in the telegrams that a smart meter sends by itself, on a serial port or through a serial server."""

import threading
import time
from collections.abc import Iterator

from serial import serial_for_url

from firmware_bridge._errors import NoValueError
from firmware_bridge._fault_log import FaultLog, LinkHealth
from firmware_bridge._layout import Layout
from firmware_bridge._p1.telegram import TelegramReader
from firmware_bridge._readings import Readings
from firmware_bridge._settings import several
from firmware_bridge._sums import signed_sum
from firmware_bridge._url import P1Port

_READ_WAIT_S = 0.02
_RETRY_S = 2.0
_SILENT_AFTER_S = 30.0  # Meters before DSMR 5 send every 10 s.


class P1Link:
    """It only listens, and so has no outputs."""

    def __init__(self, name: str, layout: Layout, readings: Readings) -> None:
        address = layout.links[name].address
        assert isinstance(address, P1Port)
        self._address = address
        self._readings = readings
        # The meter comes last, so that its control step finds the other readings fresh.
        self._points = sorted(layout.measured_on(name).items(), key=lambda item: item[0] == "grid_kw")
        self._fault = FaultLog(f"link {name}")
        self._connected = False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"link {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(1)

    def health(self) -> LinkHealth:
        return LinkHealth(self._connected, self._fault.problem, self._fault.count)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._listen()
            except Exception as error:  # pyserial lets termios errors through.
                self._connected = False
                self._fault.report(str(error))
                self._stopping.wait(_RETRY_S)

    def _listen(self) -> None:
        for telegram in receive_telegrams(self._address, _SILENT_AFTER_S, self._stopping):
            if isinstance(telegram, NoValueError):  # One is lost. The last sample ages.
                self._fault.report(str(telegram))
                continue
            self._connected = True
            self._fault.clear()
            self._deliver(telegram)

    def _deliver(self, values: dict[str, float]) -> None:
        def part(code: str) -> float:
            if code not in values:
                raise NoValueError(f"the telegram has no number at {code}")
            return values[code]

        for name, point in self._points:
            try:
                raw = signed_sum(part, several(point.obis), several(point.minus_obis), point.missing_as_zero)
            except NoValueError as error:
                self._readings.put_missing(name, str(error))
            else:
                self._readings.put(name, raw * point.scale + point.offset)


def receive_telegrams(
    address: P1Port, silent_after_s: float, stopping: threading.Event
) -> Iterator[dict[str, float] | NoValueError]:
    """Each telegram's values, or why it was dropped. Raises OSError if the port fails or falls silent."""
    reader = TelegramReader(has_checksum=not address.is_legacy)
    framing = {"baudrate": 9600, "bytesize": 7, "parity": "E"} if address.is_legacy else {"baudrate": 115200}
    with serial_for_url(address.device, timeout=_READ_WAIT_S, exclusive=True, **framing) as port:
        heard_s = time.monotonic()
        while not stopping.is_set():
            for telegram in reader.feed(port.read(4096)):
                heard_s = time.monotonic()
                yield telegram
            if time.monotonic() - heard_s > silent_after_s:
                raise OSError(
                    f"no telegram came in {silent_after_s:g} s. Check the cable, and the URL's dsmr"
                )
