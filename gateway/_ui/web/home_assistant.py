"""Home Assistant's MQTT discovery: the gateway appears as one device with sensors, and buttons if allowed."""

import hashlib
import logging
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import Message, MqttClient
from gateway import __version__
from gateway._core.errors import InputError
from gateway._site.site import Site
from gateway._site.web import Web
from gateway._ui.actions import Act, read_action
from gateway._ui.status import Status
from gateway._uplink.topics import topic

_EVERY_S = 5
_EXPIRES_S = 60
_UNITS = {"power": "kW", "battery": "%", "energy_storage": "kWh", "monetary": "EUR"}
_BUTTONS = {
    "pause": "Pause",
    "resume": "Resume",
    "charge": "Charge for an hour",
    "hold": "Hold for an hour",
    "discharge": "Discharge for an hour",
}
_log = logging.getLogger(__name__)


class _Sensor(NamedTuple):
    key: str
    name: str
    device_class: str | None
    read: Callable[[Status], float | str | None]
    component: str = "sensor"


_SENSORS = (
    _Sensor("grid_kw", "Grid power", "power", lambda status: status.grid_kw),
    _Sensor("battery_kw", "Battery power", "power", lambda status: status.battery_kw),
    _Sensor("setpoint_kw", "Setpoint", "power", lambda status: status.setpoint_kw),
    _Sensor("soc_percent", "State of charge", "battery", lambda s: None if s.soc is None else 100 * s.soc),
    _Sensor("energy_kwh", "Stored energy", "energy_storage", lambda status: status.energy_kwh),
    _Sensor("peak_kw", "Billed peak", "power", lambda status: status.peak.billed_kw),
    _Sensor("saving_today_eur", "Saved today", "monetary", lambda status: status.savings.today_eur),
    _Sensor("saving_period_eur", "Saved this period", "monetary", lambda status: status.savings.period_eur),
    _Sensor("headline", "Headline", None, lambda status: status.headline[:255]),  # Its limit for a state.
    _Sensor("reason", "Reason", None, lambda status: status.reason),
    _Sensor("mode", "Mode", None, lambda status: status.mode),
    _Sensor("curtailed", "Curtailed", None, lambda s: "ON" if s.curtailed else "OFF", "binary_sensor"),
    _Sensor("problem", "Problem", "problem", lambda s: "ON" if s.alarms else "OFF", "binary_sensor"),
)


class HomeAssistant:
    """`status` gives None while the controller is stuck; then nothing is sent, and the sensors expire."""

    def __init__(
        self, site: Site, site_dir: Path, settings: Web, status: Callable[[], Status | None], act: Act
    ) -> None:
        self._name, self._prefix, self._status = site.name, settings.home_assistant_prefix, status
        self._act = act if settings.home_assistant_actions else None
        self._action_topic = topic(site.name, "local/action")
        self._state_topic = topic(site.name, "up/state")
        self._availability_topic = topic(site.name, "up/availability")
        self._stopping, self._wake, self._unannounced = (threading.Event() for _ in range(3))
        self._thread = threading.Thread(target=self._run, name="home-assistant", daemon=True)
        try:
            self._client = MqttClient(
                settings.home_assistant_url or "",
                name="Home Assistant",
                folder=site_dir,
                will=Message(self._availability_topic, b"offline", True),
                max_payload_bytes=1024,
                on_connect=self._announce_soon,
            )
        except BridgeError as error:
            raise InputError(f"[web] home_assistant_url: {error}") from None
        self._client.subscribe(f"{self._prefix}/status", self._on_birth)
        if self._act:
            self._client.subscribe(self._action_topic, self._on_action, qos=0)

    @property
    def connected(self) -> bool:
        return self._client.connected

    def start(self) -> None:
        self._client.start()
        self._thread.start()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._stopping.set()
            self._wake.set()
            self._thread.join()
            self._client.publish(self._availability_topic, "offline", qos=1, retain=True, wait_s=1)
            self._client.stop()

    def _on_birth(self, message: Message) -> None:
        if message.payload == b"online":  # Home Assistant has restarted.
            self._announce_soon()

    def _on_action(self, message: Message) -> None:
        if self._act is None or message.retained:  # A retained order would come again at every connection.
            return
        try:
            self._act(read_action(message.payload), "Home Assistant")
        except InputError as error:
            _log.warning("An action from Home Assistant was refused: %s", error)
        self._wake.set()

    def _announce_soon(self) -> None:
        self._unannounced.set()
        self._wake.set()

    def _run(self) -> None:
        while not self._stopping.is_set():
            if self._unannounced.is_set():
                self._unannounced.clear()
                for name, config in self._configs():
                    self._client.publish(name, msgspec.json.encode(config) if config else b"", retain=True)
                self._client.publish(self._availability_topic, "online", retain=True)
            if status := self._status():
                values = {sensor.key: sensor.read(status) for sensor in _SENSORS}
                state = {key: round(v, 3) if isinstance(v, float) else v for key, v in values.items()}
                self._client.publish(self._state_topic, msgspec.json.encode(state))
            self._wake.wait(_EVERY_S)
            self._wake.clear()

    def _configs(self) -> Iterator[tuple[str, dict[str, object] | None]]:
        """Topics and their contents. None removes what an earlier run announced."""
        node = node_id(self._name)
        device = {"identifiers": [node], "name": self._name, "model": "gridkeel", "sw_version": __version__}
        for sensor in _SENSORS:
            config: dict[str, object] = {
                "unique_id": f"{node}_{sensor.key}",
                "name": sensor.name,
                "state_topic": self._state_topic,
                "value_template": f"{{{{ value_json.{sensor.key} }}}}",
                "availability_topic": self._availability_topic,
                "expire_after": _EXPIRES_S,
                "device": device,
            }
            if sensor.device_class:
                config["device_class"] = sensor.device_class
            if unit := _UNITS.get(sensor.device_class or ""):
                config["unit_of_measurement"] = unit
                if sensor.device_class != "monetary":  # Home Assistant allows money only as a running total.
                    config["state_class"] = "measurement"
            yield f"{self._prefix}/{sensor.component}/{node}/{sensor.key}/config", config
        for action, name in _BUTTONS.items():
            button: dict[str, object] = {
                "unique_id": f"{node}_{action}",
                "name": name,
                "command_topic": self._action_topic,
                "payload_press": f'{{"action": "{action}"}}',
                "availability_topic": self._availability_topic,
                "device": device,
            }
            yield f"{self._prefix}/button/{node}/{action}/config", button if self._act else None


def node_id(site_name: str) -> str:
    """An id of letters, digits, _ and -. Where a name has to change for that, a digest keeps it unique."""
    plain = re.sub(r"[^A-Za-z0-9-]", "_", site_name)
    digest = f"_{hashlib.sha256(site_name.encode()).hexdigest()[:8]}" if "_" in plain else ""
    return f"gridkeel_{plain}{digest}"
