"""Who an alert names and what becomes of it, on each database. ann has `kit`, and bob has none."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from typer.testing import CliRunner

from moodwave.cli import app
from moodwave.events import RefusedError, encode
from moodwave.events.fusion import Alert
from moodwave.events.reports import Phq9
from moodwave.ops.admission import admit
from moodwave.ops.jobs import run_jobs
from moodwave.storage import feed
from moodwave.streaming import InProcess
from tests.gateway.api.desk import days_ago

POSITIVE = (0,) * 8 + (3,)


def phq9(time, answers=POSITIVE, **fields):
    return Phq9(time=time, answers=answers, **fields)


def send(desk, now=None, **fields):
    """Take in a report as JSON, as the gateway does, and say whether it was kept."""
    payload = json.dumps({"type": "report.phq9", "answers": POSITIVE} | fields).encode()
    desk.connections.registry.refresh()
    with suppress(RefusedError):
        now = now or datetime.now(UTC)
        return bool(admit(desk.connections.registry, "north", "kit", "report", payload, now))
    return False


def named(desk):
    """Each alert's participant, or its candidates, sorted."""
    found = (item["participant"] or item["alert"]["candidates"] for item in desk.items("alerts"))
    return sorted(found, key=str)


def only(desk):
    [raised] = desk.items("alerts")
    return raised


def step(desk, name, user="admin", **body):
    return desk.send("POST", f"alerts/{only(desk)['alert']['id']}/{name}", user, json=body)


def fed(desk):
    entries = feed.read(desk.connections.store, 0, 100).entries
    return [entry.event for entry in entries if isinstance(entry.event, Alert)]


def share(desk):
    desk.post("devices/kit/assignments", participant="bob")


def test_a_report_that_is_refused_over_http_still_alerts(desk):
    """Recipe 1, by the other way in."""
    times = ["1970-01-01T00:00:01Z", days_ago(-3).isoformat(), "2019-01-01T00:00Z", "2026-03-01"]
    for time in times * 2:
        body = {"type": "report.phq9", "time": time, "answers": POSITIVE, "participant": "ann"}
        assert desk.send("POST", "participants/bob/reports", json=body).status_code == 422
    assert named(desk) == ["bob"] * len(times)
    assert {item["alert"]["day"] for item in desk.items("alerts")} == {str(days_ago(0).date())}


def test_a_wrong_clock_on_a_kit_that_has_just_changed_hands_names_neither(desk):
    desk.post("devices/kit/assignments", participant="bob", start=str(days_ago(3)), handover=True)
    assert not send(desk, time="1970-01-01T00:00:01Z")
    assert named(desk) == [["ann", "bob"]]
    assert not send(desk, time="1970-01-01T00:00:02Z", participant="bob")
    assert not send(desk, time=days_ago(0).isoformat(), participant="ann")
    assert named(desk) == [["ann", "bob"], ["ann", "bob"], "bob"]


def test_an_answer_dated_before_a_hand_over_says_that_the_kit_has_moved_on(desk):
    desk.post("devices/kit/assignments", participant="bob", start=str(days_ago(3)), handover=True)
    assert send(desk, time=days_ago(5).isoformat())
    assert named(desk) == ["ann"]
    assert "changed hands" in only(desk)["alert"]["summary"]


def test_a_claim_of_someone_at_another_site_is_not_passed_on(desk):
    assert not send(desk, time=days_ago(1).isoformat(), participant="far-zoe")
    assert named(desk) == [["ann"]]
    assert "far-zoe" not in str(only(desk))


def test_a_resend_is_one_alert_and_two_sharers_alike_are_two(desk):
    share(desk)
    time = days_ago(1).isoformat()
    assert not send(desk, time=time)
    assert send(desk, time=time, participant="ann")
    desk.upload(phq9(days_ago(1), participant="ann"))
    assert named(desk) == ["ann"]
    assert send(desk, time=time, participant="bob")
    assert not send(desk, time=time)
    assert named(desk) == ["ann", "bob"]


def test_the_same_answers_from_a_stuck_clock_reopen_an_alert_closed_long_ago(desk):
    stuck = {"time": "1970-01-01T00:00:01Z"}
    send(desk, **stuck)
    step(desk, "closure", outcome="reached")
    send(desk, **stuck)
    assert only(desk)["status"] == "closed"
    send(desk, datetime.now(UTC) + timedelta(days=14), **stuck)
    assert only(desk)["status"] == "open"


def test_fusion_adds_no_second_alert(desk):
    registry, payload = desk.connections.registry, encode(phq9(days_ago(1)))
    events = admit(registry, "north", "kit", "report", payload, datetime.now(UTC))
    InProcess(["fusion", "views"], desk.connections.context()).send([*events, *fed(desk)])
    assert named(desk) == ["ann"]


def test_an_alert_outlives_its_discarded_report_and_follows_an_assigned_one(desk):
    share(desk)
    discarded, assigned = (desk.upload(phq9(days_ago(days))) for days in (1, 2))
    desk.post(f"dead-letters/{discarded}/discard", reason="tidying")
    desk.post(f"dead-letters/{assigned}/assignment", participant="bob", reason="he says so")
    assert named(desk) == [["ann", "bob"], "bob"]
    assert {item["status"] for item in desk.items("alerts")} == {"open"}
    assert [alert.participant for alert in fed(desk)] == [None, "bob"]


def test_staff_say_whose_an_alert_is_whose_report_can_never_be_used(desk):
    share(desk)
    send(desk, time="1970-01-01T00:00:01Z")
    step(desk, "acknowledgement")
    assert step(desk, "assignment", participant="bob", reason="he says so").is_success
    send(desk, time="1970-01-01T00:00:01Z")
    assert (named(desk), only(desk)["status"]) == (["bob"], "taken")
    assert [(alert.participant, alert.revises) for alert in fed(desk)] == [
        ("bob", only(desk)["alert"]["id"])
    ]


def test_an_alert_closed_for_the_wrong_person_opens_for_the_right_one(desk):
    desk.upload(phq9(days_ago(2)))
    step(desk, "closure", outcome="reached", note="ann is well")
    desk.post("devices/kit/assignments", participant="bob", start=str(days_ago(3)), handover=True)
    assert (named(desk), only(desk)["status"]) == (["bob"], "open")
    assert "ann is well" not in str(only(desk))
    run_jobs(desk.connections)
    assert [alert.participant for alert in fed(desk)] == ["bob"]
    assert "goes with its data" in step(desk, "assignment", participant="ann").text


def test_an_alert_is_taken_closed_and_reopened_and_each_step_is_audited(desk):
    """Recipe 6. Every request comes twice."""
    desk.upload(phq9(days_ago(1)))
    steps = [("acknowledgement", {}), ("closure", {"outcome": "referred"}), ("reopening", {})]
    for revision, (name, body) in enumerate(steps, 1):
        first, second = (step(desk, name, revision=revision, **body) for _click in range(2))
        assert (first.status_code, first.json()) == (200, second.json())
    assert (only(desk)["status"], only(desk)["acknowledged"]) == ("open", None)
    assert step(desk, "closure", outcome="reached", revision=1).status_code == 409
    assert "needs a `note`" in step(desk, "closure", outcome="not_reached").text
    log = [entry for entry in desk.items("audit") if entry["action"].startswith("alert.")][::-1]
    assert [(entry["action"], (entry["new"] or {}).get("status")) for entry in log] == [
        ("alert.raise", None),
        ("alert.acknowledge", "taken"),
        ("alert.close", "closed"),
        ("alert.reopen", "open"),
    ]


def test_of_coordinators_at_once_one_has_it_and_the_others_are_told_who(desk):
    desk.upload(phq9(days_ago(1)))
    users = [desk.post("users", id=f"c{n}", role="coordinator", site="north")["id"] for n in "123"]
    for user in users:
        desk.items("alerts", user)
    with ThreadPoolExecutor(len(users)) as pool:
        answers = list(pool.map(lambda u: step(desk, "acknowledgement", u, revision=1), users))
    assert sorted(answer.status_code for answer in answers) == [200, 409, 409]
    assert all(only(desk)["acknowledged"]["user"] in answer.text for answer in answers)
    assert desk.send("GET", "alert-count").json() == {"open": 0, "taken": 1}


def test_erasing_someone_with_an_open_alert_warns_first(desk):
    """Recipe 9."""
    desk.upload(phq9(days_ago(1)))
    path, confirm = "participants/ann/erasure", {"confirm": "ann"}
    warned = desk.send("POST", path, json=confirm | {"warned_of": []})
    assert (warned.status_code, "1 open alert" in warned.text) == (409, True)
    asked = CliRunner().invoke(app, ["archive", "erase", "ann"], input="n\n", env=desk.stack.env)
    assert asked.output.index("1 open alert") < asked.output.index("Erase everything")
    alert = only(desk)["alert"]["id"]

    job = desk.send("POST", path, json=confirm, headers={"Prefer": "respond-async"}).json()
    assert "1 open alert" in job["warnings"][0]
    assert (named(desk), desk.audited("alert.erase")["subject"]) == ([], alert)
    assert desk.send("GET", path).json()["warnings"] == []


def test_erasing_one_sharer_leaves_the_alert_that_may_be_the_others(desk):
    share(desk)
    desk.upload(phq9(days_ago(1)))
    step(desk, "acknowledgement", note="ann says it was not her")
    desk.post("participants/ann/erasure", confirm="ann")
    assert (named(desk), only(desk)["status"]) == ([["bob"]], "taken")
    assert [alert.candidates for alert in fed(desk)] == [("bob",)]
    kept = str([only(desk), fed(desk), desk.items("audit")])
    assert not any(words in kept for words in ("every day", "ann says"))


def test_an_answer_from_the_kit_of_someone_erased_alerts_without_name_or_answer(desk):
    earlier = {"time": days_ago(2).isoformat()}
    assert send(desk, **earlier)
    desk.post("participants/ann/erasure", confirm="ann")
    assert (send(desk, **earlier), named(desk)) == (False, [])
    assert not send(desk, time=days_ago(1).isoformat(), participant="ann")
    alert = only(desk)["alert"]
    assert (alert["participant"], alert["candidates"], alert["device"]) == (None, [], "kit")
    assert "every day" not in str(alert)
