"""gridkeel simulate"""

import math
import signal
import threading
from pathlib import Path

import click

from firmware_bridge._errors import BridgeError
from firmware_bridge._settings import SETPOINT, point_name
from firmware_bridge._twin.plant import Fault, Plant
from gateway._cli.output import echo_json
from gateway._cli.ranges import FiniteRange
from gateway._cli.tables import TableFiles, table_options
from gateway._commission.twin import twin_hardware
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import format_time, parse_time
from gateway._daemon.devices import site_layout
from gateway._site.load import load_site
from gateway._site.site import Site

_DELAY = FiniteRange(0, 3600)


@click.command(context_settings={"show_default": True})
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@table_options("power", "frequency", required=("power",))
@click.option("--from", "from_text", metavar="TIME", help="Start at this row of the power file.")
@click.option("--until", "until_text", metavar="TIME", help="End here.")
@click.option("--speed", type=FiniteRange(0.001, 1e6), default=1, help="Play the files this much faster.")
@click.option("--soc", type=FiniteRange(0, 1), default=0.5, help="The state of charge at the start.")
@click.option("--sample-s", type=FiniteRange(0.01, 3600), default=1, help="Seconds between MQTT samples.")
@click.option("--meter-delay-s", type=_DELAY, default=0, help="How late grid_kw is.")
@click.option("--meter-period-s", type=_DELAY, default=0, help="How seldom grid_kw is renewed.")
@click.option("--gain", type=FiniteRange(0.5, 1.5), default=1, help="The power delivered for each kW asked.")
@click.option("--wake-s", type=_DELAY, default=0, help="How long a start from stand-by takes.")
@click.option("--response-delay-s", type=_DELAY, default=0, help="How late the battery acts.")
@click.option("--ramp-kw-per-s", type=FiniteRange(0.001, 1e9), help="The battery's ramp limit.")
@click.option(
    "--watchdog-s", type=FiniteRange(0.1, 86400), help="Stop the battery after this long unwritten."
)
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="[BATTERY.]NAME[@START[+SECONDS]]",
    help=", ".join(Fault) + ".",
)
@click.option("--allow-remote", is_flag=True, help="Also use other hosts and real serial ports.")
@click.option("--json", "as_json", is_flag=True, help="Print the outcome as one JSON object.")
def simulate(
    site_path: Path,
    tables: TableFiles,
    from_text: str | None,
    until_text: str | None,
    speed: float,
    soc: float,
    sample_s: float,
    meter_delay_s: float,
    meter_period_s: float,
    gain: float,
    wake_s: float,
    response_delay_s: float,
    ramp_kw_per_s: float | None,
    watchdog_s: float | None,
    faults: tuple[str, ...],
    allow_remote: bool,
    as_json: bool,
) -> None:
    """Play a power file behind the site's own Modbus and MQTT links, with a simulated battery.

    It serves each Modbus link and publishes to each broker, which must be running. The battery lives in real
    time, whatever --speed. It ends with the file, or at Ctrl-C.
    """
    from firmware_bridge._twin.twin import Twin
    from gateway._commission.playback import foreign_links, parse_outage, play
    from gateway._commission.simulation import SteadyClock, run_twin

    site = load_site(site_path)
    outages = [parse_outage(text, site.batteries_by_owner) for text in faults]
    layout = site_layout(site, site_path.parent)
    if not layout.points:
        raise InputError(f"{site_path}: there is nothing to serve. Add [links], and [points] or [devices].")
    if (foreign := foreign_links(layout)) and not allow_remote:
        raise InputError(
            f"{site_path}: [links.{foreign[0]}] may lead to a real plant, which would be fed made-up values. "
            "Point it at 127.0.0.1 in a copy of the site file, or pass --allow-remote."
        )
    power = _chosen_rows(tables.read("power", site), site, from_text, until_text)
    frequency = tables.optional("frequency", site)
    clock, stopping, plants = SteadyClock(), threading.Event(), {}
    start_s = clock.now_s()
    for owner in site.batteries_by_owner:
        hardware = twin_hardware(
            site,
            owner,
            meter_delay_s=meter_delay_s,
            meter_period_s=meter_period_s,
            gain=gain,
            wake_s=wake_s,
            response_delay_s=response_delay_s,
            ramp_kw_per_s=ramp_kw_per_s or math.inf,
            watchdog_s=watchdog_s or layout.control_of(point_name(owner, SETPOINT)).watchdog_s,
        )
        plants[owner] = Plant(hardware, play(power, frequency, start_s, speed), start_s, soc)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    try:
        twin = Twin(layout, plants, clock, sample_s)
        outcome = run_twin(twin, (power.end_s - int(power.time_s[0])) / speed, outages, stopping)
    except BridgeError as error:
        raise InputError(f"{site_path}: {error}") from None
    if as_json:
        echo_json(outcome)
    else:
        click.echo(
            f"In {outcome.duration_s:.0f} s the battery charged {outcome.charged_kwh:.3f} kWh and discharged "
            f"{outcome.discharged_kwh:.3f} kWh. SoC {outcome.soc:.3f}; "
            f"watchdog trips: {outcome.watchdog_trips}."
        )


def _chosen_rows(power: Table, site: Site, from_text: str | None, until_text: str | None) -> Table:
    from_s = parse_time(from_text, site.zone, "--from") if from_text else None
    until_s = parse_time(until_text, site.zone, "--until") if until_text else None
    chosen = power.between(from_s, until_s)
    if not len(chosen):
        covered = f"{format_time(int(power.time_s[0]))} to {format_time(power.end_s)}"
        raise InputError(f"--from and --until leave no rows. The power file covers {covered}.")
    return chosen
