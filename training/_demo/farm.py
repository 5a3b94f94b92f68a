"""The demo's site and its measured data."""

from pathlib import Path
from string import Template

from gateway._importer.read import read_table
from gateway._site.load import load_site
from gateway._site.site import Site
from training._demo.broker import EmbeddedBroker, free_port
from training._studies.replay.history import History

_SAMPLE = Path(__file__).parent / "samples" / "wind-farm"


def write_site(folder: Path, broker: EmbeddedBroker) -> Site:
    """Write the site file, on this run's ports, and load it as the gateway would."""
    text = Template(Path(__file__).with_name("site.toml").read_text(encoding="utf-8")).substitute(
        meter_url=broker.url, uplink_url=broker.line_url, battery_url=f"modbus-tcp://127.0.0.1:{free_port()}"
    )
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return load_site(folder / "site.toml")


def read_sample(site: Site) -> History:
    return History(
        read_table(_SAMPLE / "power.csv.gz", "power", site),
        read_table(_SAMPLE / "weather.csv.gz", "weather", site),
    )
