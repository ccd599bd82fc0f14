"""How long the overview takes with 1,000 participants and 28 days: `python -m benchmarks.overview`.

Simulated daily records go through the views service into Redis. The page is then loaded from the
real API by Chromium, each time in a new context with an empty cache.
"""

import random
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
from playwright.sync_api import sync_playwright

from moodwave.events import Event
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.ops.connections import Connections
from moodwave.ops.settings import Settings
from moodwave.stack import Stack
from moodwave.storage import access
from moodwave.storage.database import STALE_FOR_S
from moodwave.streaming.in_process import InProcess
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study

PARTICIPANTS = 1000
DAYS = 28
SITES = ("a", "b", "c", "d")
RUNS = 7
MODALITIES = ("eeg", "heart", "activity", "diary")


def results_of(who: Participant, now: datetime, chance: random.Random) -> Iterator[Event]:
    """One day in ten is missed, one in five is partial, and one person in twenty has an alert."""
    for when in (now - timedelta(days=back) for back in range(DAYS)):
        sent = chance.choices((0, 2, 4), (1, 2, 7))[0]
        yield DailyRecord(
            id=f"{who.id}/{when}",
            site=who.site,
            participant=who.id,
            time=when,
            algorithm="simulated",
            day=when.date(),
            time_zone="UTC",
            revision=1,
            closed=True,
            status="assessed",
            level=chance.choice(("low", "low", "moderate", "high")),
            confidence=1,
            summary="",
            points=0,
            drivers=(),
            sustained=False,
            present=MODALITIES[:sent],
            missing=MODALITIES[sent:],
            markers={},
            recordings=(),
            sleep=None,
            rules="",
            clinically_validated=False,
        )
    if chance.random() < 0.05:
        yield Alert(
            id=who.id,
            site=who.site,
            participant=who.id,
            time=now,
            algorithm="simulated",
            kind="worsening",
            day=now.date(),
            level="high",
            summary="Raised on three of the last five days.",
            drivers=(),
        )


def fill(connections: Connections) -> None:
    registry, now, chance = connections.registry, datetime.now(UTC), random.Random(0)
    views = InProcess(["views"], connections.context())
    registry.put_study(Study(id="study"))
    for site in SITES:
        registry.put_site(Site(id=site, study="study"))
    for number in range(PARTICIPANTS):
        site, start = SITES[number % len(SITES)], now - timedelta(days=DAYS)
        who = Participant(id=f"p-{number:04}", site=site, consented_at=start)
        registry.put_participant(who)
        registry.put_device(Device(id=f"d-{number:04}", site=site))
        registry.assign(Assignment(device=f"d-{number:04}", participant=who.id))
        views.send(results_of(who, now, chance))


def cpu_s() -> float:
    """Of this process and all below it: the API, Redis and Chromium."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return float(sum(sum(each.cpu_times()[:4]) for each in processes))


def report(what: str, action: Callable[[], object], before: Callable[[], object]) -> None:
    walls, cpus = [], []
    for _ in range(RUNS):
        before()
        cpu, started = cpu_s(), time.perf_counter()
        action()
        walls.append(time.perf_counter() - started)
        cpus.append(cpu_s() - cpu)
    print(f"{what:<44}{statistics.median(walls):>8.2f}{max(walls):>9.2f}", end="")
    print(f"{statistics.median(cpus):>8.2f}")


def measure(stack: Stack) -> None:
    store = stack.connections.store
    admin, life = access.first_administrator(store), timedelta(hours=1)
    headers = {"Authorization": f"Bearer {access.grant(store, admin, 'token', life)}"}
    print(f"{'seconds':<44}{'median':>8}{'slowest':>9}{'CPU':>8}")
    with httpx.Client(base_url=stack.http_url, headers=headers, timeout=60) as client:

        def page_html() -> None:
            assert f"{PARTICIPANTS:,}" in client.get("/").text

        def every_row() -> None:
            pages = (client.get(f"/api/v1/sites/{site}/adherence?limit=1000") for site in SITES)
            assert sum(each.content.count(b'"days_due"') for each in pages) == PARTICIPANTS

        def forget_cache() -> None:
            stack.connections.registry.changed()
            time.sleep(2 * STALE_FOR_S)

        report("the page's HTML, just after a set-up change", page_html, forget_cache)
        report("the page's HTML", page_html, lambda: None)
        report("all 28,000 days as JSON", every_row, lambda: None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        def new_page() -> None:
            for context in browser.contexts:
                context.close()
            browser.new_context(extra_http_headers=headers).new_page().goto(
                f"{stack.http_url}/static/logo.svg"
            )
            time.sleep(1)  # Chromium goes on starting processes for a new context

        def load() -> None:
            page = browser.contexts[0].pages[0]
            page.goto(stack.http_url)
            page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")

        report("the page in Chromium, loaded and painted", load, new_page)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), http_port=0, mqtt_port=0)
        with Stack(settings, services=["api"]) as stack:
            fill(stack.connections)
            measure(stack)
    print(f"load average: {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


if __name__ == "__main__":
    main()
