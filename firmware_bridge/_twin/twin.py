"""A simulated plant behind the very links that a site file names."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial

from firmware_bridge._clock import Clock, real_s
from firmware_bridge._errors import BridgeError
from firmware_bridge._layout import Layout
from firmware_bridge._twin.plant import Fault, Plant, Plants
from firmware_bridge._twin.publisher import Publisher
from firmware_bridge._twin.registers import Registers
from firmware_bridge._twin.server import ModbusServer, answer
from firmware_bridge._url import Broker, ModbusRtu, ModbusTcp


class Twin:
    """Serves each Modbus link and publishes to each broker. The plant follows `clock.now_s()`.

    A site with several batteries has a plant for each, by name. `plant` is the first, with the meter.
    """

    def __init__(
        self, layout: Layout, plant: Plant | Mapping[str, Plant], clock: Clock, sample_s: float = 1.0
    ) -> None:
        self.plants = plants = Plants({"": plant} if isinstance(plant, Plant) else plant)
        self.plant = plants.metered
        self._clock = clock
        self._sample_s = sample_s
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._running = ExitStack()
        self._publishers: list[Publisher] = []
        self._servers: list[ModbusServer] = []
        self._registers: list[Registers] = []
        for name, link in layout.links.items():
            address = link.address
            if isinstance(address, Broker):
                self._publishers.append(Publisher(layout, name, plants, self._command))
            elif not isinstance(address, ModbusTcp | ModbusRtu):
                raise BridgeError(
                    f"[links.{name}] speaks {address.protocol}. Only Modbus and MQTT are simulated"
                )
            else:
                self._registers.append(Registers(layout, name, plants))
                self._servers.append(ModbusServer(address, partial(self._answer, self._registers[-1])))

    def start(self, free_running: bool = True) -> None:
        """Unless `free_running`, nothing is published but by `step`."""
        with ExitStack() as running:
            for server in self._servers:
                server.start()
                running.callback(server.stop)
            for publisher in self._publishers:
                publisher.client.start()
                running.callback(publisher.client.stop)
            if free_running:
                thread = threading.Thread(target=self._run, name="twin", daemon=True)
                thread.start()
                running.callback(thread.join)
                running.callback(self._stopping.set)
            self._running = running.pop_all()

    def stop(self) -> None:
        self._running.close()

    def wait_connected(self, timeout_s: float) -> bool:
        """Wait for every broker."""
        return all(publisher.client.wait_connected(timeout_s) for publisher in self._publishers)

    @contextmanager
    def now(self) -> Iterator[Plant]:
        """The plant, brought up to the clock and locked against the twin's threads."""
        with self._lock:
            now_s = self._clock.now_s()
            for plant in self.plants.by_owner.values():
                plant.advance(now_s)
            for registers in self._registers:
                registers.follow_plant()
            yield self.plant

    def set_fault(self, fault: Fault, active: bool = True, owner: str | None = None) -> None:
        """For the battery of that name, or for all."""
        with self.now():
            for name, plant in self.plants.by_owner.items():
                if owner in (None, name):
                    (plant.faults.add if active else plant.faults.discard)(fault)
        with self.now():  # It takes effect even if it ends before the next request.
            pass

    def step(self) -> None:
        """Bring the plant up to the clock, and publish one sample."""
        with self.now():
            batches = [publisher.messages() for publisher in self._publishers]
        for publisher, messages in zip(self._publishers, batches, strict=True):
            publisher.publish(messages)

    def _run(self) -> None:
        next_s = time.monotonic()
        while not self._stopping.wait(max(next_s - time.monotonic(), 0)):
            self.step()
            next_s = max(next_s + real_s(self._clock, self._sample_s), time.monotonic())

    def _answer(self, registers: Registers, unit: int, request: bytes) -> bytes | None:
        with self.now():
            return answer(registers, unit, request)

    def _command(self, output: str, setpoint_kw: float) -> None:
        with self.now():
            plant = self.plants.of(output)
            if Fault.BATTERY_OFFLINE not in plant.faults:
                plant.command(setpoint_kw)
