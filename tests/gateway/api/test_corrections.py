"""Staff put mistakes right, by route and by command, on each database."""

import json
import re
from datetime import timedelta

import pytest

from moodwave import MoodwaveError
from moodwave.cli.common import out
from moodwave.events import Refusal
from moodwave.ops.jobs import run_jobs
from moodwave.storage.database import Database, DatabaseError
from moodwave.storage.refusals import file_refusals
from tests.gateway.api.desk import days_ago


def test_giving_out_a_kit_that_someone_holds_says_that_it_is_now_shared(desk):
    path = "devices/kit/assignments"
    before = desk.items(path), desk.items("audit")
    assert desk.post(f"{path}?dry_run=true", participant="bob")["shared_with"] == ["ann"]
    assert (desk.items(path), desk.items("audit")) == before

    made = desk.post(path, participant="bob")
    assert (made["shared"], made["shared_with"]) == (True, ["ann"])

    sheet = "participant,site,consented_at,device\ncy,north,2020-01-01,kit\n"
    answer = desk.send("POST", "roster", content=sheet).json()
    assert answer["warnings"] == ["cy shares kit with ann, bob"]

    made = desk.post(path, participant="bob", handover=True)
    assert (made["shared"], made["shared_with"]) == (False, [])


def test_commands_hand_over_late_move_a_recording_and_void_a_report(desk, monkeypatch):
    monkeypatch.setattr(out, "width", 160)
    desk.record("early", days_ago(5))
    desk.record("late", days_ago(1))
    report = desk.diary(days_ago(6))

    desk.command(f"trial assign kit bob --handover --start {days_ago(3):%F} --reason 'told late'")
    assert desk.owners().items() >= {"early": "ann", "late": "bob"}.items()
    assert desk.audited("device.assign")["reason"] == "told late"

    with pytest.raises(MoodwaveError, match="reason"):
        desk.command("trial move kit early bob")
    desk.command("trial move kit early bob --reason 'a trial run'")
    listed = desk.command("trial recordings kit").stdout
    assert re.search(r"early \(eeg.chunk\) +bob +coordinator +active +2", listed)
    moved = desk.audited("recording.assign")
    assert (moved["old"]["participant"], moved["new"]["participant"]) == ("ann", "bob")
    history = desk.items("devices/kit/recordings", history=True)
    assert {row["participant"] for row in history if row["status"] == "replaced"} == {"ann"}

    assert report in desk.command("trial reports ann").stdout
    desk.command(f"trial void ann {report} --reason 'a test entry'")
    assert desk.items("participants/ann/reports") == []
    desk.post(f"participants/ann/reports/{report}/void", reason="a second click")
    assert desk.audited("report.void")["reason"] == "a test entry"
    other = desk.send("POST", f"participants/bob/reports/{report}/void", json={"reason": "x"})
    assert other.status_code == 404

    assert "now shares kit with bob" in desk.command("trial assign kit ann").stderr


def test_a_handover_before_a_later_assignment_is_not_advised_to_hand_over(desk):
    desk.post("participants", id="cy", site="north", consented_at="2020-01-01")
    desk.post("devices/kit/assignments", participant="cy", start=f"{days_ago(1):%F}")
    said = desk.command(f"trial assign kit bob --handover --start {days_ago(3):%F}").stderr
    assert "now shares kit with cy. A hand-over does not end an assignment that began after" in said


def test_refused_uploads_are_assigned_by_recording_and_discarded_by_cause(desk):
    desk.post("devices", id="spare", site="north")
    start = days_ago(2)
    ids = {
        (name, first): desk.record(name, start, "spare", first, final=first == 256)
        for name in ("a", "b", "c")
        for first in (0, 256)
    }
    path = f"dead-letters/{ids['a', 256]}/assignment"
    assert desk.send("POST", path, json={"participant": "bob", "reason": " "}).status_code == 422
    answer = desk.post(path, participant="bob", reason="it was lent", whole_recording=True)
    run_jobs(desk.connections)
    assert (answer, desk.owners("spare")) == ({"messages": 2}, {"a": "bob"})

    path = f"dead-letters/{ids['b', 256]}/discard"
    assert desk.post(path, reason="a bench test", all_alike=True) == {"messages": 2}
    assert desk.send("POST", path, json={"reason": "again"}).status_code == 404
    assert {letter["id"] for letter in desk.items("dead-letters")} == {ids["c", 0], ids["c", 256]}

    assert "recording" in desk.command(f"dead-letter show {ids['c', 0][:10]}").stdout
    desk.command(f"dead-letter assign {ids['c', 0][:10]} ann --reason hers")
    desk.command(f"dead-letter discard {ids['c', 256]} --reason noise")
    assert desk.items("dead-letters") == []
    log = [entry for entry in desk.items("audit") if entry["actor"] == "(command line)"]
    assert [(entry["action"], entry["reason"]) for entry in log] == [
        ("dead-letter.discard", "noise"),
        ("dead-letter.assign", "hers"),
        ("dead-letter.show", ""),
    ]


def test_refusals_are_paged_and_only_those_shown_are_read(desk, monkeypatch):
    store, start = desk.connections.store, days_ago(1)
    origin = {"site": "north", "device": "kit", "service": "gateway", "source": "x", "payload": b""}
    letters = [
        Refusal(id=f"l{n}", time=start + timedelta(seconds=n), reason=f"cause {n % 60}", **origin)
        for n in range(600)
    ]
    file_refusals(store, letters)
    opened, unseal = [], store.vault.open
    monkeypatch.setattr(store.vault, "open", lambda sealed: opened.append(1) or unseal(sealed))

    def page(path):
        opened.clear()
        text = desk.send("GET", path).raise_for_status().text
        assert len(opened) <= 60
        return text

    first, second = page("/dead-letters"), page("/dead-letters?page=2")
    assert re.findall(r"Cause (\d+)", first + second) == [str(n) for n in reversed(range(60))]
    assert first.count("10 messages") == 50
    one_by_one = page(re.search(r'href="(/dead-letters\?cause=\w+)"', first)[1])
    assert re.findall(r"Cause (\d+)", one_by_one) == ["59"] * 10
    assert "<dt>Refused uploads</dt><dd>600" in page("/")
    assert len(json.loads(page("dead-letters?limit=20"))["items"]) == 20

    listed = json.loads(desk.command("dead-letter list --json --limit 2").stdout)
    rest = desk.command(f"dead-letter list --after {listed['next']}")
    assert re.findall(r"\bl\d+", rest.stdout) == [f"l{n}" for n in range(597, 497, -1)]
    assert "There are more" in rest.stderr
    assert desk.audited("dead-letter.show")["new"] == {"messages": ["l599", "l598"]}


def test_a_database_that_is_away_gives_503_on_routes_and_pages(sqlite_desk, monkeypatch):
    def away(*_):
        raise DatabaseError("the database cannot answer: it is away")

    monkeypatch.setattr(Database, "connection", away)
    for path in ("participants", "/devices"):
        answer = sqlite_desk.send("GET", path)
        assert (answer.status_code, "try again" in answer.text) == (503, True)
