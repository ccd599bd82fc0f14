"""Through MQTT, with no service running but the gateway and the API."""

import json
import os
import signal
from datetime import UTC, datetime

import pytest

from moodwave.events.reports import Phq9
from tests.support.sites import TrialSite, new_installation
from tests.support.stacks import wait_for

POSITIVE = [0] * 8 + [3]


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    with new_installation(
        tmp_path_factory.mktemp("intake"), services=["gateway", "api"]
    ) as running:
        yield running


@pytest.fixture
def site(installation):
    site = TrialSite(installation)
    site.give(site.a)
    return site


def send(site, *reports, kind="report"):
    """The status of each answer. The alert must be there by the time that it comes."""
    answers = []
    with site.link() as link:
        for fields in reports:
            report = {"type": "report.phq9", "time": site.ago(1).isoformat(), "answers": POSITIVE}
            link.send(kind, json.dumps(report | fields).encode(), answers.append)
        link.flush()
    return [answer.status for answer in answers]


def test_an_answer_with_any_wrong_time_alerts(site):
    """Recipe 1."""
    times = ["1970-01-01T00:00:00Z", *(site.ago(days).isoformat() for days in (-4, 200))]
    reports = [{"time": time} for time in (*times, f"{site.day(1)}T09:00:00", None)]
    for _resend in range(2):
        assert send(site, *reports) == ["refused"] * len(reports)
        assert [raised["participant"] for raised in site.alerts()] == [site.a] * len(reports)
    wait_for(lambda: len(site.fed(site.a, "fusion.alert")) == len(reports))


def test_the_tenth_answer_is_taken_and_item_9_is_the_ninth(site):
    """Recipe 2."""
    assert send(site, {"answers": [0] * 9 + [3]}) == ["kept"]
    assert site.alerts() == []
    assert send(site, {"answers": [*POSITIVE, 0]}) == ["kept"]
    [raised] = site.alerts()
    assert "nearly every day" in raised["alert"]["summary"]


@pytest.mark.parametrize("kit_is", ["returned", "shared"])
def test_an_answer_of_nobody_in_particular_names_the_kit_and_the_candidates(site, kit_is):
    """Recipe 3."""
    if kit_is == "shared":
        site.give(site.b)
    else:
        site.call("DELETE", f"devices/{site.kit}/assignments/{site.a}")
    assert send(site, {"time": datetime.now(UTC).isoformat()}) == ["refused"]
    [alert] = (raised["alert"] for raised in site.alerts())
    assert (alert["participant"], alert["device"], alert["site"]) == (None, site.kit, site.id)
    assert alert["candidates"] == ([site.a, site.b] if kit_is == "shared" else [site.a])
    wait_for(lambda: alert in site.fed(None, "fusion.alert"))


def test_two_reports_of_one_time_are_two_alerts_and_a_resend_is_none(site):
    """Recipe 5."""
    other = [1] * 8 + [3]
    assert send(site, {}, {"answers": other}) == ["kept"] * 2
    assert site.upload(Phq9(time=site.ago(1), answers=tuple(other), participant=site.a)) == []
    assert len(site.alerts()) == 2


def test_an_answer_on_the_wrong_topic_alerts(site):
    assert send(site, {}, kind="phq9") == ["refused"]
    assert [raised["participant"] for raised in site.alerts()] == [site.a]


def test_an_acknowledged_answer_has_its_alert_though_the_gateway_dies(site):
    assert send(site, {}) == ["kept"]
    os.kill(site.installation.stack.supervisor.pid("gateway"), signal.SIGKILL)
    assert [raised["participant"] for raised in site.alerts()] == [site.a]
