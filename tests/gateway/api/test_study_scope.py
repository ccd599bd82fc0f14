"""Two studies on one installation. `test_every_route` aims each route at the other study."""

import io
import json
import zipfile

import pytest

from moodwave import MoodwaveError
from moodwave.mqtt import topics
from tests.gateway.api.desk import days_ago


def exported(desk, user, **narrowed):
    answer = desk.send("POST", "exports", user, json={"format": "csv", **narrowed})
    with zipfile.ZipFile(io.BytesIO(answer.raise_for_status().content)) as files:
        return "".join(name + files.read(name).decode() for name in files.namelist())


def test_a_studys_users_reach_all_its_sites_later_ones_too_and_no_other(desk, tmp_path):
    desk.post("users", id="reader", role="researcher", study="one")
    desk.command("trial add user lead --role coordinator --study one")
    desk.post("consumers", name="feed", study="one")
    desk.add_site("one", "south", ["sam"], "south-kit")
    for kit in ("kit", "south-kit", "far-kit"):
        desk.diary(days_ago(1), kit)
        desk.diary(days_ago(1), kit, participant="stranger")

    for path, wanted in {
        "studies": ["one"],
        "sites": ["north", "south"],
        "participants": ["ann", "bob", "sam"],
        "devices": ["kit", "south-kit"],
    }.items():
        assert [row["id"] for row in desk.items(path, "reader")] == wanted
        listed = json.loads(desk.command(f"trial list {path} --study one --json").stdout)
        assert [row["id"] for row in listed[path]] == wanted
    assert {letter["site"] for letter in desk.items("dead-letters", "lead")} == {"north", "south"}

    for text in (exported(desk, "reader"), exported(desk, "admin", study="one")):
        assert ("ann" in text, "sam" in text, "far" in text) == (True, True, False)
    beyond = desk.send("POST", "exports", "reader", json={"format": "csv", "study": "two"})
    assert beyond.status_code == 404
    desk.command(f"export {tmp_path}/out --format csv --study two")
    text = "".join(path.read_text() for path in (tmp_path / "out").rglob("*.csv"))
    assert ("far-zoe" in text, "ann" in text) == (True, False)

    log = desk.items("audit", "lead")
    assert {entry["site"] or entry["study"] for entry in log} == {"north", "south", "one"}
    assert ("reader", "export") in {(entry["actor"], entry["action"]) for entry in log}

    account = desk.connections.accounts.find("_feed.feed")
    feeds = (topics.feed(site, "alerts", "x") for site in ("north", "south", "far", "unknown"))
    sent = [desk.connections.accounts.is_sent(account, topic) for topic in feeds]
    assert sent == [True, True, False, False]


def test_nobody_limited_to_a_study_gets_or_grants_more(sqlite_desk):
    desk = sqlite_desk
    desk.diary(days_ago(1))
    for role, limits, words in (
        ("administrator", {"study": "one"}, "reaches every site and study"),
        ("researcher", {"study": "one", "site": "far"}, "not part of study one"),
        ("researcher", {"study": "none"}, "no study"),
    ):
        answer = desk.send("POST", "users", json={"id": "new", "role": role, **limits})
        assert (answer.status_code, words in answer.text) == (422, True)

    desk.post("studies", id="empty")
    desk.post("users", id="early", role="coordinator", study="empty")
    for path in ("sites", "participants", "alerts", "reviews", "dead-letters"):
        assert desk.items(path, "early") == []
    assert {entry["study"] for entry in desk.items("audit", "early")} == {"empty"}
    assert desk.send("POST", "exports", "early", json={"format": "csv"}).status_code == 422
    refusals = [
        desk.send("POST", "roster", "early", content=f"device,site\nnew,{site}\n").text
        for site in ("north", "other")
    ]
    assert refusals[0].replace("north", "other") == refusals[1]
    assert "there is no site" in refusals[0]


def test_ids_that_differ_only_in_case_are_refused(desk):
    desk.post("consumers", name="feed")
    desk.post("consumers", name="feed")
    for path, body in (
        ("consumers", {"name": "Feed"}),
        ("users", {"id": "Admin", "role": "researcher"}),
        ("users", {"id": "ANN", "role": "researcher"}),
    ):
        answer = desk.send("POST", path, json=body)
        assert (answer.status_code, "only in case" in answer.text) == (409, True)
    sheet = "participant,site,consented_at,device\n" + "".join(
        f"{who},north,2020-01-01,{kit}\n" for who, kit in (("Ann", ""), ("cy", "KIT"), ("CY", ""))
    )
    assert desk.send("POST", "roster", content=sheet).text.count("only in case") == 3
    with pytest.raises(MoodwaveError, match="only in case"):
        desk.command("trial consumer FEED")
