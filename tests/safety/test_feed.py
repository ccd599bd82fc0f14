"""The feed in the record and over HTTP: nothing skipped, nothing twice, no other site."""

import secrets
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, date, datetime, timedelta

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from moodwave.events import encode
from moodwave.events.corrections import WithdrawalNotice
from moodwave.events.reports import Phq9
from moodwave.ops.withdrawal import erase_participant, withdraw
from moodwave.storage import Store, copying, feed, migrations, outbox, schema
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.fusion import put_daily_records
from moodwave.storage.migrations import migrate
from moodwave.storage.registry import Registry
from moodwave.storage.results import file_results
from moodwave.trial.entities import Assignment
from tests.gateway.api import world
from tests.gateway.api.conftest import serving
from tests.gateway.api.desk import Desk
from tests.gateway.api.test_every_route import PUBLIC, ROUTES, call, ids
from tests.gateway.api.world import alert, daily_record
from tests.support.stacks import wait_for

DAY = date(2026, 3, 1)


class Reader:
    def __init__(self):
        self.cursor = str(feed.Cursor())

    def page(self, store, limit=100, sites=None):
        batch = feed.read(
            store, feed.position_of(store.database, self.cursor), limit, lambda: sites
        )
        self.cursor, self.more = str(batch.end), batch.more
        return [entry.event for entry in batch.entries]

    def ids(self, store):
        return [event.id for event in self.page(store)]


def post_alerts(store, *names):
    outbox.post(store, [alert("north", "ann", DAY, id=name) for name in names])


revisions = st.tuples(st.sampled_from(["north", "far"]), st.integers(0, 3))


@given(st.lists(revisions | st.integers(1, 3), max_size=14))
def test_any_paging_between_revisions_ends_with_each_days_latest_and_repeats_nothing(steps):
    store, reader, latest, got = Store(), Reader(), {}, []
    for number, step in enumerate(steps):
        if isinstance(step, int):
            got += reader.page(store, step, ["north"])
        else:
            site, day = step[0], DAY + timedelta(step[1])
            latest[site, day] = record = daily_record(site, f"{site}-ann", day, revision=number)
            put_daily_records(store, [record])
            put_daily_records(store, [record])
    got += reader.page(store, sites=["north"])
    assert not reader.more
    assert len({record.id for record in got}) == len(got)
    north = {key: record for key, record in latest.items() if key[0] == "north"}
    assert {(record.site, record.day): record for record in got} == north
    assert store.database.column(sa.select(schema.feed.c.sealed)) == [None] * len(latest)


def test_a_slow_commit_is_not_overtaken(database):
    store, reader, written, may_commit = (
        Store(database),
        Reader(),
        *(threading.Event() for _ in "12"),
    )

    def commit_slowly():
        with database.transaction(lock=None):
            post_alerts(store, "slow")
            written.set()
            assert may_commit.wait(30)

    with ThreadPoolExecutor() as pool:
        slow = pool.submit(commit_slowly)
        assert written.wait(30)
        quick = pool.submit(post_alerts, store, "quick")
        waiting = sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted")
        wait_for(lambda: database.is_sqlite or quick.done() or database.value(waiting))
        got = reader.ids(store)
        may_commit.set()
        slow.result(), quick.result()
    assert got + reader.ids(store) == ["slow", "quick"]


def test_what_is_rolled_back_is_not_announced(database):
    store, reader = Store(database), Reader()
    with suppress(OSError), database.transaction():
        post_alerts(store, "lost")
        raise OSError
    post_alerts(store, "kept", "kept")
    file_results(store, [alert("north", "ann", DAY, id="kept")])
    assert reader.ids(store) == ["kept"]


def test_a_cursor_from_beyond_a_restored_backup_skips_nothing(database, tmp_path):
    with closing(Database(tmp_path / "lost.sqlite3")) as lost:
        migrate(lost)
        store, reader = Store(lost), Reader()
        post_alerts(store, "backed up")
        with lost.connection() as backup:
            copying.copy_record(backup, database)
        post_alerts(store, "lost 1", "lost 2")
        assert len(reader.ids(store)) == 3
    post_alerts(restored := Store(database), "new 1", "new 2", "new 3")
    assert reader.ids(restored) == ["new 1", "new 2", "new 3"]


def test_a_restore_beneath_a_running_writer_skips_nothing():
    store, reader, backup = Store(), Reader(), Database()
    post_alerts(store, "backed up")
    with store.database.connection() as record:
        copying.copy_record(record, backup)
    post_alerts(store, "lost")
    assert reader.ids(store) == ["backed up", "lost"]
    for table in reversed(schema.metadata.sorted_tables):
        store.database.execute(table.delete())
    with backup.connection() as record:
        copying.copy_record(record, store.database)
    post_alerts(store, "new 1", "new 2")
    assert reader.ids(store) == ["new 1", "new 2"]


def test_an_alert_goes_with_any_of_its_candidates_and_a_revision_takes_its_place():
    store, nameless = Store(), {"candidates": ("ann", "bob"), "device": "kit"}
    first, second = (replace(alert("north", None, DAY, id=n), **nameless) for n in ("1st", "2nd"))
    named = replace(alert("north", "bob", DAY, id="named"), revises="1st")
    feed.append(store, [first, second])
    feed.append(store, [named])
    feed.append(store, [first])
    assert Reader().page(store) == [second, named]
    assert b"words" not in b"".join(store.database.column(sa.select(schema.feed.c.sealed)))
    Registry(store).withdraw("ann", datetime.now(UTC))
    feed.announce_withdrawal(store, "ann")
    feed.append(store, [second])
    assert [type(event) for event in Reader().page(store)] == [type(named), WithdrawalNotice]


def test_a_record_from_before_the_feed_gets_its_days_alerts_and_withdrawals(database_url, tmp_path):
    day, raised = daily_record("north", "ann", DAY), alert("north", "ann", DAY)
    with closing(Database(database_url or tmp_path / SQLITE_FILE)) as database:
        with database.transaction(), database.connection() as connection:
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", migrations.__path__[0])
            command.upgrade(config, "0001")
            old = sa.Table("alerts", sa.MetaData(), autoload_with=connection)
        store, ann = Store(database), {"participant": "ann", "site": "north"}
        kept = {"participant": "ann", "alert": raised, "acknowledged": None}
        sealed = {"sealed": store.vault.seal(encode(kept), ["ann"])}
        database.put(old, [ann | sealed | {"id": raised.id, "acknowledged": False}])
        sealed = dict.fromkeys(("sealed", "sealed_outline"), store.vault.seal(encode(day), ["ann"]))
        database.put(schema.assessments, [ann | sealed | {"day": DAY}])
        left = {"participant": "bob", "site": "north", "time": day.time}
        database.put(schema.withdrawals, [left | {"actor": "admin"}])
        migrate(database)
        feed.announce_withdrawal(store, "bob")
        *others, notice = Reader().page(store)
    assert others == [day, raised]
    assert notice == WithdrawalNotice(id=notice.id, **left)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("feed")) as stack, closing(Desk(stack)) as desk:
        yield desk


@pytest.fixture
def site(desk):
    world.add_site(desk.connections, site := f"site{secrets.token_hex(3)}", "words")
    return site


def signed_in(desk, name, **scope):
    credential = desk.post("consumers", name=name, **scope)
    return world.client(desk.stack, headers={"Authorization": f"Bearer {credential['password']}"})


def read_on(client, cursor="", limit=2):
    """Every item after a cursor, and the next one."""
    page = client.get("/api/v1/feed", params={"after": cursor, "limit": limit})
    page = page.raise_for_status().json()
    rest, cursor = read_on(client, page["next"], limit) if page["more"] else ([], page["next"])
    return page["items"] + rest, cursor


@pytest.mark.parametrize("scope", ["site", "study"])
def test_a_consumer_pages_through_its_own_sites_and_goes_on_later(desk, site, scope):
    store, study = desk.connections.store, f"{site}-study"
    with signed_in(desk, site, **{scope: site if scope == "site" else study}) as client:
        items, cursor = read_on(client)
        assert {item["site"] for item in items} == {site}
        assert Counter(item["type"] for item in items)["fusion.day"] == 2
        assert {f"{site}-ann-alert", f"{site}-bob-old-alert"} <= {item["id"] for item in items}
        assert read_on(client, cursor) == ([], cursor)
        desk.add_site(study, f"{site}-later", [f"{site}-cy"], f"{site}-kit")
        for at, who in (("far", "far-zoe"), (f"{site}-later", f"{site}-cy"), (site, f"{site}-ann")):
            put_daily_records(store, [daily_record(at, who, DAY)])
        later = [f"{site}-later"] if scope == "study" else []
        assert [item["site"] for item in read_on(client, cursor)[0]] == [*later, site]
        refusal = client.get("/api/v1/feed", params={"after": "yesterday"})
        assert (refusal.status_code, "is no cursor" in refusal.text) == (422, True)


def test_a_correction_and_a_withdrawal_are_events_and_only_the_notice_outlasts_erasure(desk, site):
    ann = f"{site}-ann"
    with signed_in(desk, site, site=site) as client:
        _, cursor = read_on(client)
        desk.post(f"participants/{ann}/reports/{world.REPORTS[ann]}/void", reason="a slip")
        items, cursor = read_on(client, cursor)
        retracted = [item["retracted"] for item in items if item["type"] == "correction.retraction"]
        assert retracted == [world.REPORTS[ann]]
        erase_participant(desk.connections, ann)
        put_daily_records(desk.connections.store, [daily_record(site, ann, DAY)])
        [notice], _ = read_on(client, cursor)
        assert [item for item in read_on(client)[0] if ann in str(item)] == [notice]
    assert (notice["type"], notice["participant"]) == ("correction.withdrawal", ann)
    rows = desk.connections.database.rows(schema.feed.select())
    assert [row.event for row in rows if ann in str(row)] == [notice["id"]]


def test_a_consumers_secret_opens_the_feed_and_alerts_alone_until_it_is_revoked(desk, site):
    credential = desk.post("consumers", name=site, site=site)
    login = credential["username"], credential["password"]
    bearer = {"Authorization": f"Bearer {login[1]}"}
    for options in ({"auth": login}, {"headers": bearer}):
        with world.client(desk.stack, **options) as client:
            answers = {
                route[:2]: call(client, route, ids(site, "ann"))
                for route in ROUTES
                if route[2] not in PUBLIC
            }
            opened = {
                route for route, answer in answers.items() if answer.status_code not in (401, 303)
            }
            assert opened == {("GET", "/api/v1/feed"), ("GET", "/api/v1/alerts")}
            assert client.get("/api/v1/alerts", params={"site": "far"}).status_code == 404
    device = desk.post(f"devices/{site}-ann-band/credential")
    strangers = (device["username"], device["password"]), ("_feed.other", login[1]), (login[0], "")
    with world.client(desk.stack) as client:
        for stranger in strangers:
            assert client.get("/api/v1/feed", auth=stranger).status_code == 401
        desk.send("DELETE", f"consumers/{site}").raise_for_status()
        for path in ("/api/v1/feed", "/api/v1/alerts"):
            assert client.get(path, auth=login).status_code == 401
            assert client.get(path, headers=bearer).status_code == 401


def test_a_consumer_sees_its_sites_alerts_without_what_staff_wrote(desk, site):
    desk.post(f"alerts/{site}-ann-alert/acknowledgement", f"{site}-coordinator", note="rang her")
    closing = {"outcome": "referred", "note": "rang her again"}
    desk.post(f"alerts/{site}-ann-alert/closure", f"{site}-coordinator", **closing)
    assert "rang her" in desk.send("GET", "alerts").text
    with signed_in(desk, site, site=site) as client:
        listed = client.get("/api/v1/alerts").raise_for_status().json()["items"]
        shown = str(listed) + str(read_on(client))
    assert {item["alert"]["site"] for item in listed} == {site}
    assert {item["status"] for item in listed} == {"open", "closed"}
    assert "rang her" not in shown
    assert f"{site}-coordinator" not in shown


def test_an_answer_from_a_shared_kit_is_fed_at_intake_and_outlasts_one_candidate(desk, site):
    ann, bob, kit = f"{site}-ann", f"{site}-bob", f"{site}-shared"
    desk.post("devices", id=kit, site=site)
    for who in (ann, bob):
        desk.connections.registry.assign(Assignment(device=kit, participant=who))
    with signed_in(desk, site, site=site) as client:
        _, cursor = read_on(client)
        desk.upload(Phq9(time=datetime.now(UTC), answers=(3,) * 9), kit)
        [first], _ = read_on(client, cursor)
        withdraw(desk.connections, ann, "test")
        (revised, notice), _ = read_on(client, cursor)
    assert (first["participant"], first["candidates"]) == (None, [ann, bob])
    assert (revised["revises"], revised["candidates"]) == (first["id"], [bob])
    assert ann not in str(revised)
    assert notice["participant"] == ann
