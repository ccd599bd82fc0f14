"""How long the overview takes, from the real API and in Chromium with an empty cache."""

import shutil
import statistics
import time
from collections.abc import Callable
from datetime import timedelta

import httpx
import psutil
from playwright.sync_api import sync_playwright

from moodwave.stack import Stack
from moodwave.storage import access
from moodwave.storage.database import STALE_FOR_S

RUNS = 7


def cpu_s() -> float:
    """Of this process and all below it: the services, Redis and Chromium."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return float(sum(sum(process.cpu_times()[:4]) for process in processes))


def report(what: str, action: Callable[[], object], before: Callable[[], object]) -> float:
    walls, cpus = [], []
    for _ in range(RUNS):
        before()
        cpu, started = cpu_s(), time.perf_counter()
        action()
        walls.append(time.perf_counter() - started)
        cpus.append(cpu_s() - cpu)
    print(f"{what:<44}{statistics.median(walls):>8.2f}{max(walls):>9.2f}", end="")
    print(f"{statistics.median(cpus):>8.2f}")
    return statistics.median(walls)


def measure_overview(stack: Stack) -> float:
    store, registry = stack.connections.store, stack.connections.registry
    people, sites = len(registry.participants()), [site.id for site in registry.sites()]
    admin, life = access.first_administrator(store), timedelta(hours=1)
    headers = {"Authorization": f"Bearer {access.grant(store, admin, 'token', life)}"}
    print(f"{'seconds':<44}{'median':>8}{'slowest':>9}{'CPU':>8}")
    with httpx.Client(base_url=stack.http_url, headers=headers, timeout=60) as client:

        def page_html() -> None:
            assert f"{people:,}" in client.get("/").text

        def every_row() -> None:
            pages = (client.get(f"/api/v1/sites/{site}/adherence?limit=1000") for site in sites)
            assert sum(page.content.count(b'"days_due"') for page in pages) == people

        def forget_cache() -> None:
            registry.changed()
            time.sleep(2 * STALE_FOR_S)

        report("the page's HTML, just after a set-up change", page_html, forget_cache)
        report("the page's HTML", page_html, lambda: None)
        report("every row of it as JSON", every_row, lambda: None)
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

        return report("the page in Chromium, loaded and painted", load, new_page)
