"""The audit log holds who, old value, new value and reason, and is written with the change."""

from moodwave.ops.withdrawal import erase_participant
from moodwave.storage import audit, schema
from moodwave.storage.database import DatabaseError
from moodwave.storage.results import file_results
from tests.gateway.api import world
from tests.gateway.api.desk import days_ago


def fail(*_, **__):
    raise DatabaseError("the database cannot answer: it went away in between")


def prepare(desk):
    """Edits as method, path, body and action. Each gives the reason "why"."""
    desk.post("users", id="old-hand", role="researcher", site="north")
    desk.post("consumers", name="feed", site="north")
    desk.post("devices/kit/credential")
    desk.post("sites/north/crisis-lines", name="x", phone="555")
    raised = [world.alert("north", who, days_ago(1).date()) for who in ("ann", "bob")]
    file_results(desk.connections.store, raised)
    desk.post("alerts/bob-alert/acknowledgement")
    report, letter = desk.diary(days_ago(2)), desk.diary(days_ago(1), participant="stranger")
    why = {"reason": "why"}
    return [
        ("PATCH", "studies/one", {"title": "First", **why}, "study.change"),
        ("PATCH", "sites/north", {"time_zone": "Asia/Tokyo", **why}, "site.change"),
        (
            "POST",
            "sites/north/crisis-lines",
            {"name": "x", "phone": "556", **why},
            "crisis-line.add",
        ),
        ("DELETE", "sites/north/crisis-lines/555?reason=why", None, "crisis-line.remove"),
        ("POST", "users", {"id": "new-hand", "role": "researcher", **why}, "user.add"),
        ("DELETE", "users/old-hand?reason=why", None, "user.remove"),
        ("POST", "consumers", {"name": "feed", "study": "two", **why}, "credential.issue"),
        ("DELETE", "devices/kit/credential?reason=why", None, "credential.revoke"),
        ("POST", "alerts/ann-alert/acknowledgement", {"note": "why"}, "alert.acknowledge"),
        ("POST", "alerts/ann-alert/closure", {"outcome": "other", "note": "why"}, "alert.close"),
        ("POST", "alerts/bob-alert/reopening", {"note": "why"}, "alert.reopen"),
        ("POST", f"participants/ann/reports/{report}/void", why, "report.void"),
        ("POST", f"dead-letters/{letter}/discard", why, "dead-letter.discard"),
        ("DELETE", "devices/kit/assignments/ann?reason=why", None, "device.take-back"),
    ]


def test_an_edit_and_its_entry_with_old_new_and_reason_are_stored_together(desk, monkeypatch):
    edits, database = prepare(desk), desk.connections.database

    def everything():
        return [set(database.rows(table.select())) for table in schema.metadata.sorted_tables]

    before = everything()
    with monkeypatch.context() as patch:
        patch.setattr(audit, "record", fail)
        for method, path, body, _ in edits:
            assert desk.send(method, path, json=body).status_code == 503, path
    assert everything() == before

    for method, path, body, action in edits:
        desk.send(method, path, json=body).raise_for_status()
        entry = desk.audited(action)
        assert (entry["actor"], entry["reason"]) == ("admin", "why"), action
        assert entry["old"] != entry["new"], action
    zones = [desk.audited("site.change")[side]["time_zone"] for side in ("old", "new")]
    assert zones == ["UTC", "Asia/Tokyo"]
    reissued = desk.audited("credential.issue")
    assert (reissued["old"]["site"], reissued["new"]["study"]) == ("north", "two")


def test_a_replay_is_audited_or_its_letter_stays(sqlite_desk, monkeypatch):
    desk = sqlite_desk
    desk.post("devices", id="spare", site="north")
    first, *_ = [desk.diary(days_ago(days), "spare") for days in (3, 2, 1)]
    desk.post("devices/spare/assignments", participant="bob", start="2021-01-01")
    with monkeypatch.context() as patch:
        patch.setattr(audit, "record", fail)
        for path in (f"dead-letters/{first}/replay", "devices/spare/dead-letters/replay"):
            assert desk.send("POST", path).status_code == 503
    assert len(desk.items("dead-letters")) == 3

    desk.command(f"dead-letter replay {first[:10]}")
    assert desk.audited("dead-letter.replay")["subject"] == first
    assert desk.command("dead-letter replay --all --study two").stdout == "Replayed 0 of 0.\n"
    assert desk.command("dead-letter replay --all").stdout == "Replayed 2 of 2.\n"


def test_what_staff_wrote_about_someone_leaves_the_log_with_them(sqlite_desk, tmp_path):
    desk, words = sqlite_desk, "Ann-Smith"
    desk.diary(days_ago(2))
    letter = desk.diary(days_ago(1), participant="stranger")
    desk.command(f"export {tmp_path}/{words} --format csv --participant ann")
    desk.command(f"dead-letter discard {letter} --reason {words}")
    desk.command(f"trial credential kit --reason {words}")
    desk.command(f"trial reset ann --reason {words}")
    desk.command(f"trial take-back kit ann --reason {words}")
    log = desk.items("audit", site="north")
    assert sum(words in str(entry) for entry in log) == 5
    assert f"reason: {words}" in desk.command("trial audit --study one").stdout

    erase_participant(desk.connections, "ann")
    after = desk.items("audit", site="north")
    assert {entry["id"] for entry in log} < {entry["id"] for entry in after}
    assert words not in str(after)


def test_the_catalogue_and_the_rules_are_audited_with_what_changed(sqlite_desk, tmp_path):
    desk, sheet = sqlite_desk, tmp_path / "music.csv"
    for valence in (0.5, -0.5):
        sheet.write_text(f"id,title,valence,arousal\na,Air,{valence},0\nb,Bolero,0,0\n")
        said = desk.command(f"catalogue import {sheet} --scale=-1..1 --reason rated").stdout
    assert said.startswith("Imported 2 of 2")
    entry = desk.audited("catalogue.import")
    ratings = [[track["valence"] for track in entry[side]["tracks"]] for side in ("old", "new")]
    assert (ratings, entry["reason"]) == ([[0.5], [-0.5]], "rated")
    desk.command("catalogue remove --all")
    entry = desk.audited("catalogue.remove")
    assert (entry["old"]["total"], entry["new"]["total"]) == (2, 0)

    for days in (3, 3, 4):
        audit.record_setting(desk.connections.store, "rules.change", "fusion", {"days": (days,)})
    changes = [(e["old"], e["new"]) for e in desk.items("audit") if e["action"] == "rules.change"]
    assert changes == [({"days": [3]}, {"days": [4]}), (None, {"days": [3]})]
