"""Many simulated sites at 1 Hz against one real collector. Up to 500 have a connection each."""

import selectors
import time
from contextlib import closing
from itertools import count
from pathlib import Path

from msgspec.structs import astuple
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks._uplink import rig
from gateway._core.time import quarter_start
from gateway._store.database import open_to_read
from gateway._store.entries import Profile, Status
from gateway._store.rollup import Quarter, add_piece
from gateway._store.schema import FIRST_COLUMNS, Stream
from gateway._store.writer import step_values
from gateway._uplink.messages import Ack, Batch, Slice, pack, pack_rows, unpack
from gateway._uplink.topics import ACK, ROWS, topic

_MOST_CONNECTIONS = 500
_DURATION_S = 120


def _slice(stream: Stream, after_seq: int, rows: list[tuple[object, ...]]) -> Slice:
    width = 2 + len(FIRST_COLUMNS[stream])
    first, added = [row[:width] for row in rows], [row[width:] for row in rows]
    return Slice(after_seq, after_seq + len(rows), pack_rows(first), pack_rows(added))


class _Fleet:
    def __init__(self, port: int, sites: int, interval_s: int) -> None:
        self.sent_s: dict[int, float] = {}
        self.delays_s: list[float] = []
        self.sent_bytes = 0
        self._interval_s, self._nonces = interval_s, count()
        self._start_s = quarter_start(time.time())
        steps = list(rig.noisy_steps(self._start_s, interval_s))
        self._values = [
            [int(v) if isinstance(v, bool) else v for v in step_values(step)[1:]] for step in steps
        ]
        self._quarter = Quarter(self._start_s)
        for step in steps:
            add_piece(self._quarter, step, step.time_s, step.duration_s, shadow=False)
        self._selector = selectors.DefaultSelector()
        self._clients = [Client(CallbackAPIVersion.VERSION2) for _ in range(min(sites, _MOST_CONNECTIONS))]
        for client in self._clients:
            client.on_message = self._receive
            client.connect("127.0.0.1", port, keepalive=3600)
            self._selector.register(client.socket(), selectors.EVENT_READ, client)  # type: ignore[arg-type]
        for site in range(sites):
            self._client(site).subscribe(topic(f"site-{site}", ACK))
            self.listen(0.0)

    def _client(self, site: int) -> Client:
        return self._clients[site % len(self._clients)]

    def _receive(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        if sent_s := self.sent_s.pop(unpack(bytes(message.payload), Ack).nonce, None):
            self.delays_s.append(time.monotonic() - sent_s)

    def listen(self, timeout_s: float) -> None:
        for key, _ in self._selector.select(timeout_s):
            key.data.loop_read()

    def is_answered(self) -> bool:
        """Whether the collector listens yet. Repeats store nothing twice."""
        self.send(0, 0)
        for _ in range(5):
            self.listen(0.2)
        return bool(self.delays_s)

    def send(self, site: int, number: int) -> None:
        """The site's batch of that number: the new steps and the running quarter-hour."""
        after_seq, run = number * self._interval_s, 10**14 + site
        steps = [
            (seq, run, self._start_s + seq + 0.0123, *values)
            for seq, values in enumerate(self._values, after_seq + 1)
        ]
        nonce = next(self._nonces)
        batch = Batch(
            origin=run,
            nonce=nonce,
            status=Status(version="1.0.0", time_s=time.time(), model_sha256=f"{run**5:064x}"[:64]),
            profile=Profile(timezone="Europe/Berlin"),
            streams={
                "steps": _slice("steps", after_seq, steps),
                "quarters": _slice("quarters", number, [(number + 1, run, *astuple(self._quarter))]),
                "records": Slice(0, 0, pack_rows([])),
            },
        )
        payload = pack(batch)
        self.sent_bytes += len(payload)
        self.sent_s[nonce] = time.monotonic()
        self._client(site).publish(topic(f"site-{site}", ROWS), payload)


def measure_sites(folder: Path, sites: int, interval_s: int) -> dict[str, bool]:
    host, batches = folder / "host.db", sites * max(_DURATION_S // interval_s, 2)
    with (
        rig.mosquitto(folder) as port,
        rig.process(rig.GRIDKEEL, "collect", "--broker", f"mqtt://127.0.0.1:{port}", "--db", host) as pid,
    ):
        fleet = _Fleet(port, sites, interval_s)
        rig.wait_for(fleet.is_answered)
        fleet.sent_s.clear()
        started_s, before_s = time.monotonic(), rig.cpu_s(pid)
        for index in range(batches):
            while (wait_s := started_s + index * interval_s / sites - time.monotonic()) > 0:
                fleet.listen(wait_s)
            fleet.send(index % sites, index // sites)
            fleet.listen(0.0)
        planned_s = batches * interval_s / sites
        while fleet.sent_s and time.monotonic() - started_s < planned_s + 30:
            fleet.listen(0.1)
        took_s, used_s, memory_mb = time.monotonic() - started_s, rig.cpu_s(pid) - before_s, rig.peak_mb(pid)
        written_mb = rig.proc_number(pid, "io", "write_bytes") / 1e6
    with closing(open_to_read(host)) as connection:
        stored = connection.execute("SELECT count(*) FROM steps").fetchone()[0]
    median_s, high_s = (rig.percentile(fleet.delays_s, share) for share in (0.5, 0.99))
    print(
        f"sites: {sites} sending every {interval_s} s; "
        f"{stored} of {batches * interval_s} steps in {took_s:.0f} s"
    )
    print(
        f"  confirmed after {median_s:.2f} s (median), {high_s:.2f} s (99 %); {len(fleet.sent_s)} unconfirmed"
    )
    print(
        f"  collector: {used_s / took_s:.0%} of a core, {memory_mb:.0f} MB, "
        f"writes {written_mb / took_s:.1f} MB/s"
    )
    print(f"  bytes a step: {fleet.sent_bytes / stored:.0f} sent, {host.stat().st_size / stored:.0f} stored")
    in_time = high_s < interval_s and took_s < planned_s + interval_s
    return {f"one collector keeps up with {sites} sites": stored == batches * interval_s and in_time}
