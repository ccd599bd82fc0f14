"""Recipe 12: stop the installation, delete Redis's files, and start it."""

import shutil
import time
from datetime import timedelta

import httpx

from benchmarks.chaos.compare import differences, results_of
from moodwave.archive import open_archive
from moodwave.events import EegChunk
from moodwave.events.mood import MoodEstimate, MoodSummary
from moodwave.events.reports import Diary, Phq9
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.stack import ports
from moodwave.storage import access
from moodwave.storage.generation import note_safe_before
from moodwave.streaming import InProcess
from tests.support.chunks import cut
from tests.support.sites import Installation, TrialSite
from tests.support.stacks import new_stack, wait_for, watch

EEG_STAGES = ["denoise", "features", "identify", "mood"]
SERVICES = ["gateway", "api", "archive", "fusion", "views", *EEG_STAGES]
LISTS = ["studies", "sites", "participants", "devices", "users", "alerts", "audit"]


def recordings(site):
    eeg, origin = SimulatedEeg(), {"site": site.id, "device": site.kit, "participant": site.a}
    about = {"channels": eeg.channels, **origin}
    return [
        cut(eeg.read(256 * 40), [512], recording=f"day-{n}", start=site.ago(n, 9), **about)
        for n in (2, 1)
    ]


def record_of(site):
    return {name: site.items(name) for name in LISTS}


def test_all_that_matters_outlives_redis(tmp_path, database_url):
    fixed = {"http_port": ports.free_port(), "mqtt_port": ports.free_port()}
    options = {"services": SERVICES, "database_url": database_url, **fixed}
    url = f"http://127.0.0.1:{fixed['http_port']}/api/v1/"
    one_use = httpx.Limits(max_keepalive_connections=0)
    with httpx.Client(base_url=url, timeout=120, limits=one_use, trust_env=False) as http:
        with new_stack(tmp_path, **options) as stack:
            store = stack.connections.store
            token = access.grant(store, access.find_user(store, "admin"), "token", timedelta(1))
            http.headers["Authorization"] = f"Bearer {token}"
            site = TrialSite(Installation(stack, http))
            site.post("users", id="carer", role="coordinator", site=site.id)
            site.give(site.a, start=site.ago(10))
            first, second = recordings(site)
            assert site.upload(*first, Phq9(time=site.ago(2, 12), answers=(1,) * 9)) == []
            site.erase(site.b)
            wait_for(lambda: site.alerts() and site.items(f"participants/{site.a}/recordings"))
            wait_for(stack.is_idle)
            note_safe_before(store.database, time.time())  # as if ten quiet minutes had passed
            stack.stop_services(["archive", "views", "fusion"])
            with watch(stack, site.id) as seen:  # acknowledged, and not archived
                assert site.upload(*second[:12], Diary(time=site.ago(1, 12), mood=4)) == []
                seen.wait(MoodEstimate, count=5)
            before = record_of(site)

        shutil.rmtree(tmp_path / "redis")

        with new_stack(tmp_path, **options) as stack, watch(stack, site.id) as seen:
            assert record_of(site) == before
            assert all(before.values())
            again = {"id": site.b, "site": site.id, "consented_at": site.day(1)}
            assert http.post("participants", json=again).status_code == 409
            assert stack.connections.registry.withdrawn() == {site.b}
            assert site.upload(*second[12:]) == []
            [summary] = seen.wait(MoodSummary, lambda summary: summary.recording == "day-1")
            wait_for(stack.is_idle)
            archive = open_archive(stack.connections.context())
            archived = sum(table.num_rows for table in archive.read(EegChunk.type_name()))
            day = site.days(site.a)[site.day(1)]
            reports = site.items(f"participants/{site.a}/reports")
            assert site.dead_letters() == []

    results = InProcess(EEG_STAGES).send([*first, *second])
    *_, expected = (result for result in results if isinstance(result, MoodSummary))
    assert summary.baseline_recordings == 1
    assert differences(results_of([expected])[0], results_of([summary])[0]) == []
    assert archived == len(first) + len(second)
    assert [report["type"] for report in reports] == ["report.diary", "report.phq9"]
    assert day["markers"]["diary.mood"]["value"] == 4
