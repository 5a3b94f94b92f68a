"""Retrain many sites. The database is read here, so workers need no shared disk."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import joblib
from msgspec.structs import replace

from gateway._core.errors import InputError
from gateway._core.table import Kind, Table
from gateway._core.time import DAY_S
from gateway._feeds.tables import join_tables
from gateway._importer.read import read_table
from gateway._site.load import load_site
from gateway._site.site import Site
from gateway._store.reader import Contact, open_reader, read_contacts
from gateway._updates.slots import SELF_TRAINED_VERSION
from training._fleet.challenge import MIN_GAIN_PERCENT, TEST_DAYS, Challenge
from training._fleet.outcome import RetrainOutcome
from training._fleet.push import PushError
from training._fleet.registry import ModelRegistry
from training._fleet.stored import StoredHistory, stored_history, uncurtailed_history
from training._fleet.workers import run_locally, run_on_cluster

_PUSHES_AT_ONCE = 16
_log = logging.getLogger(__name__)

Push = Callable[[bytes, str], object]  # Takes a model and a site's name; raises PushError.


@dataclass(frozen=True, kw_only=True)
class Retraining:
    database: Path
    registry: ModelRegistry
    history_dir: Path | None = None
    test_days: int = TEST_DAYS
    min_gain_percent: float = MIN_GAIN_PERCENT
    jobs: int | None = None
    scheduler: str | None = None


def retrain_sites(
    site_files: Sequence[Path], settings: Retraining, push: Push | None
) -> list[RetrainOutcome]:
    """An outcome for each site file, by site. With no `push`, winners are only saved."""
    contacts = {contact.site: contact for contact in read_contacts(settings.database)}
    sites, outcomes = _load_sites(site_files)
    pushes: list[Future[RetrainOutcome]] = []

    def challenges() -> Iterator[Challenge]:
        for site, site_file in sites:
            entry = _entry(site, site_file, settings, contacts.get(site.name))
            if isinstance(entry, Challenge):
                yield entry
            else:
                outcomes.append(entry)

    if settings.scheduler:
        results = run_on_cluster(challenges(), settings.scheduler)
    else:
        results = run_locally(challenges(), min(settings.jobs or joblib.cpu_count(), len(sites)))
    # Pushes run beside the training and each other, so that an offline gateway holds nobody up.
    with settings.registry.locked(), ThreadPoolExecutor(_PUSHES_AT_ONCE) as pool:
        for outcome, winner in results:
            _log.info("%r: %s", outcome.site, outcome.detail)
            if winner is not None:
                path = settings.registry.add(outcome.site, winner, contacts[outcome.site].status.model_sha256)
                outcome = replace(outcome, model=str(path))
            if winner is not None and push:
                pushes.append(pool.submit(_deliver, outcome, path, push))
            else:
                outcomes.append(outcome)
    return sorted(outcomes + [future.result() for future in pushes], key=lambda outcome: outcome.site)


def _load_sites(site_files: Sequence[Path]) -> tuple[list[tuple[Site, Path]], list[RetrainOutcome]]:
    sites: dict[str, tuple[Site, Path]] = {}
    failures = []
    for path in dict.fromkeys(site_files):
        try:
            site = load_site(path)
        except (InputError, OSError) as error:
            failures.append(RetrainOutcome(site=path.name, result="failed", detail=str(error)))
            continue
        if site.name in sites:
            raise InputError(f"{path} and {sites[site.name][1]} both name the site {site.name!r}. Give one.")
        sites[site.name] = site, path
    if not sites:
        raise InputError(failures[0].detail if failures else "There are no site files. Give some *.toml.")
    return list(sites.values()), failures


def _entry(
    site: Site, site_file: Path, settings: Retraining, contact: Contact | None
) -> Challenge | RetrainOutcome:
    if contact is None:
        return RetrainOutcome(
            site=site.name, result="waiting", detail="The collector has not heard from this site."
        )
    try:
        history = _history(site, site_file, settings, contact.contact_s)
        # A self-trained model never leaves its gateway, and gives way to any that is pushed.
        is_own = contact.status.model_version == SELF_TRAINED_VERSION
        sha256 = None if is_own else contact.status.model_sha256
        model = settings.registry.find(site.name, sha256) if sha256 else None
    except (InputError, OSError) as error:
        return RetrainOutcome(site=site.name, result="failed", detail=str(error))
    if history is None:
        return RetrainOutcome(
            site=site.name, result="waiting", detail="No uncurtailed power was collected yet."
        )
    if sha256 and model is None:
        detail = (
            f"The active model, {sha256[:12]!r}, is not in {settings.registry.folder}. Copy its file there."
        )
        return RetrainOutcome(site=site.name, result="failed", detail=detail)
    return Challenge(
        site=site, power=history.power, weather=history.weather, prices=history.prices, active=model,
        test_days=settings.test_days, min_gain_percent=settings.min_gain_percent,
    )  # fmt: skip


def _history(
    site: Site, site_file: Path, settings: Retraining, heard_s: float | None
) -> StoredHistory | None:
    """What was collected, after what the site's files hold of the time before."""
    with open_reader(settings.database, site.name) as reader:
        # Rows from after their own arrival were stamped by a wrong clock.
        collected = stored_history(site, reader, heard_s and heard_s + DAY_S, settings.test_days)
    if collected is None:
        return None
    power, weather, prices = collected
    if settings.history_dir:
        folder = settings.history_dir / site_file.stem
        if earlier := _read_earlier(folder, "power", site, power):
            power = join_tables([uncurtailed_history(site, earlier), power])
        if earlier := _read_earlier(folder, "weather", site, weather):
            weather = join_tables([earlier, weather]) if weather else earlier
        if earlier := _read_earlier(folder, "prices", site, prices):
            prices = join_tables([earlier, prices]) if prices else earlier
    return StoredHistory(power, weather, prices)


def _read_earlier(folder: Path, kind: Kind, site: Site, collected: Table | None) -> Table | None:
    """The rows of a site's files from before those that were collected."""
    if not (paths := sorted(folder.glob(f"{kind}*"))):
        return None
    table = read_table(paths, kind, site)
    return table.take(table.time_s + table.duration_s <= collected.time_s[0]) if collected else table


def _deliver(outcome: RetrainOutcome, path: Path, push: Push) -> RetrainOutcome:
    try:
        push(path.read_bytes(), outcome.site)
    except (PushError, InputError, OSError) as error:
        return replace(outcome, result="undelivered", detail=f"{outcome.detail} {error}")
    return replace(outcome, result="pushed")
