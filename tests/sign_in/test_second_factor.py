import base64
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from types import SimpleNamespace

import pyotp
import pytest
from typer.testing import CliRunner

from moodwave import MoodwaveError
from moodwave.cli import app
from moodwave.ops import second_factor
from moodwave.ops.second_factor import SecretKey, WrongCodeError
from moodwave.ops.settings import Settings
from moodwave.ops.users import Users
from moodwave.storage import Store, access, schema
from moodwave.storage.database import Database
from moodwave.storage.migrations import migrate
from moodwave.storage.registry import Registry
from moodwave.streaming.message import to_message
from moodwave_gateway.api import serve, throttle
from tests.gateway.api import world
from tests.gateway.api.test_every_route import PUBLIC, ROUTES, call, ids
from tests.sign_in.staff import FACTOR, PASSWORD, SESSION

KEY = SecretKey("k" * 32)
RFC_SECRET = base64.b32encode(b"12345678901234567890").decode()


def at(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def test_the_codes_are_those_of_rfc_6238_and_a_clock_may_be_one_step_out():
    factor, _ = second_factor.create(KEY, "kim", RFC_SECRET, "287082", at(59))
    for typed, error_s in (("005924", 0), ("005 924", -30), ("００５９２４", 30)):
        spent = second_factor.spend(KEY, "kim", factor, typed, at(1234567890 + error_s))
        assert spent.last_step == 1234567890 // 30
    for error_s in (-31, 60):
        with pytest.raises(WrongCodeError, match="phone's clock"):
            second_factor.spend(KEY, "kim", factor, "005924", at(1234567890 + error_s))
    with pytest.raises(WrongCodeError, match="cannot be checked"):
        second_factor.spend(KEY, "someone-else", factor, "005924", at(1234567890))


@pytest.mark.parametrize("kind", ["app", "recovery"])
def test_of_replicas_that_get_one_code_at_once_one_accepts_it(kind, database_url, tmp_path):
    with ExitStack() as exits:
        location = database_url or tmp_path / "record"
        stores = [Store(exits.enter_context(closing(Database(location)))) for _ in range(6)]
        migrate(stores[0].database)
        replicas = [Users(store, Registry(store), "test") for store in stores]
        user = access.first_administrator(stores[0])
        user, recovery = replicas[0].set_second_factor(user, KEY, RFC_SECRET, "287082", at(59))
        code, together = "005924" if kind == "app" else recovery[0], threading.Barrier(6)

        def accepts(users):
            users.find(user.id)
            together.wait()
            try:
                users.spend_code(user, KEY, code, at(1234567890))
            except WrongCodeError:
                return False
            return True

        with ThreadPoolExecutor(6) as pool:
            assert sum(pool.map(accepts, replicas)) == 1


def test_a_password_is_enough_until_set_up_is_confirmed_and_then_all_earlier_access_ends(kim):
    first, other, script, link = kim.browser(), kim.browser(), kim.script(), kim.link()
    assert first.post(FACTOR, json={"current": "a guess"}).status_code == 403
    assert script.post(FACTOR, json={"current": PASSWORD}).status_code == 403
    begun = first.post(FACTOR, json={"current": PASSWORD}).json()
    kim.secret, set_up = begun["secret"], {"set_up": begun["set_up"]}
    assert first.put(FACTOR, json=set_up | {"code": "12345"}).status_code == 422
    assert other.put(FACTOR, json=set_up | {"code": kim.code()}).status_code == 403
    assert first.put(FACTOR, json={"set_up": "é", "code": kim.code()}).status_code == 403
    assert kim.attempt().is_success

    kim.enrol(first)
    assert first.get(SESSION).json()["has_second_factor"]
    assert [client.get(SESSION).status_code for client in (other, script)] == [401, 401]
    assert kim.attempt(link=link, code=kim.code()).status_code == 401


@pytest.mark.parametrize("way", ["password", "link"])
def test_neither_a_password_nor_a_link_signs_in_without_a_fresh_code(kim, clock, way):
    kim.enrol()
    used = pyotp.TOTP(kim.secret).at(clock.now)
    first = {"link": kim.link()} if way == "link" else {}
    for code, said in (("", "enter the code"), ("12345", "neither"), (used, "has been used")):
        answer = kim.attempt(code=code, **first)
        assert (answer.status_code, answer.json()["field"]) == (401, "code")
        assert said in answer.json()["detail"]
        assert "set-cookie" not in answer.headers
    code = kim.code()
    wrong = kim.attempt(password="a guess", code=code)
    assert wrong.json() == {"detail": "the name or the password is wrong"}
    assert kim.attempt(code=code, **first).is_success
    assert kim.attempt(code=code).status_code == 401


def test_a_recovery_code_works_once_and_no_secret_is_stored(kim, installation, admin):
    kim.enrol()
    assert len(set(kim.recovery_codes)) == 10
    typed = kim.recovery_codes[3].upper().replace("-", " ")
    assert "9 recovery codes left" in kim.browser(code=typed).get("/account").text
    assert kim.attempt(code=typed).status_code == 401
    log = admin.get("/api/v1/audit").json()["items"]
    actions = [entry["action"] for entry in log[:3]]
    assert actions == ["user.wrong-code", "user.sign-in", "user.recovery-code"]
    database = installation.connections.database
    stored = str([database.rows(table.select()) for table in schema.metadata.tables.values()])
    for secret in (kim.secret, *kim.recovery_codes):
        assert secret not in stored
        assert secret.replace("-", "") not in stored


def test_guessing_locks_the_codes_by_any_way_in_and_a_stranger_cannot(kim, new_staff):
    client = kim.enrol()
    for _ in range(throttle.FAILURES_PER_USER):
        assert kim.attempt(link=kim.link(), code="12345").status_code == 401
    assert kim.attempt(code=kim.code()).status_code == 429
    assert client.post(FACTOR, json={"current": PASSWORD, "code": kim.code()}).status_code == 429

    (lee := new_staff()).enrol()
    for _ in range(throttle.FAILURES_PER_USER + 1):
        lee.attempt(password="a guess", code="12345")
    assert lee.attempt(link=lee.link(), code=lee.code()).is_success


def test_a_new_phone_needs_a_code_and_replaces_the_old_one(kim):
    client = kim.enrol()
    old_secret, old_codes = kim.secret, kim.recovery_codes
    assert client.post(FACTOR, json={"current": PASSWORD}).status_code == 422
    kim.enrol(client, code=old_codes[0])
    assert kim.attempt(code=kim.code()).is_success
    kim.secret = old_secret
    assert [kim.attempt(code=code).status_code for code in (kim.code(), old_codes[1])] == [401] * 2


def test_it_outlasts_a_new_or_forgotten_password(kim, admin):
    change = {"current": PASSWORD, "password": "another long password"}
    assert kim.enrol().put(f"{SESSION}/password", json=change).json()["user"]["has_second_factor"]
    admin.delete(f"/api/v1/users/{kim.name}/access").raise_for_status()
    assert kim.attempt(link=kim.link()).json()["field"] == "code"


def test_a_request_that_began_before_a_reset_cannot_undo_it(kim, installation):
    connections, before = installation.connections, kim.user
    users = Users(connections.store, connections.registry, "admin")
    users.reset(before)
    with pytest.raises(MoodwaveError, match="just been changed"):
        users.set_second_factor(before, KEY, RFC_SECRET, "287082", at(59))


def test_another_administrator_or_the_command_resets_it(new_staff, admin, installation):
    kim = new_staff("administrator")
    client, path = kim.enrol(), f"/api/v1/users/{kim.name}/second-factor"
    assert client.delete(path).status_code == 403
    assert admin.delete(path, params={"reason": "Lost phone"}).status_code == 204
    assert client.get(SESSION).status_code == 401
    client = kim.enrol()
    line = ["trial", "reset-second-factor", kim.name]
    assert CliRunner().invoke(app, line, env=installation.env).exit_code == 0
    assert client.get(SESSION).status_code == 401
    assert kim.attempt().is_success


def test_without_the_key_nobody_enrols_and_recovery_codes_still_work(kim, configure):
    kim.enrol()
    configure(secret_key=None)
    assert "MOODWAVE_SECRET_KEY has changed" in kim.attempt(code=kim.code()).text
    client = kim.browser(code=kim.recovery_codes[0])
    again = client.post(FACTOR, json={"current": PASSWORD, "code": kim.recovery_codes[1]})
    assert "operator sets MOODWAVE_SECRET_KEY" in again.text


def test_the_api_refuses_to_require_what_nobody_could_set_up():
    with pytest.raises(MoodwaveError, match="lock all staff out"):
        serve(SimpleNamespace(settings=Settings(require_second_factor=True)), None, None)


def test_once_required_every_route_but_ones_own_account_waits_for_it(
    new_staff, configure, installation
):
    world.add_site(installation.connections, "north")
    kim = new_staff("administrator")
    browser, script = kim.browser(), kim.script()
    configure(require_second_factor=True)
    own_account = {"who_am_i", "account_page", "sign_out", "set_password", "connect_institution"}
    own_account |= {"begin_second_factor", "confirm_second_factor"}
    for route in (route for route in ROUTES if route[2] not in PUBLIC | own_account):
        for client in (browser, script):
            answer = call(client, route, ids("north", "ann"))
            assert "second factor is required" in answer.text, route
            assert answer.status_code == 403 or answer.headers["location"] == "/account"
    assert "Before you go on" in browser.get("/account").text
    assert kim.enrol(browser).get("/api/v1/users").is_success
    participant = kim.open_client("north-ann")
    assert participant.get("/me").is_success
    assert participant.post(FACTOR, json={}).status_code == 403


def test_a_removed_user_is_shown_nothing_more_and_their_name_gives_no_way_back(
    kim, admin, installation, monkeypatch
):
    monkeypatch.setattr("moodwave_gateway.api.live.RECHECK_S", 3600)
    world.add_site(installation.connections, "south")
    browser, script, link = kim.browser(), kim.script(), kim.link()
    with browser.stream("GET", "/api/v1/devices/south-ann-band/live") as stream:
        lines = stream.iter_lines()
        assert any("ready" in line for line in lines)
        admin.delete(f"/api/v1/users/{kim.name}").raise_for_status()
        event = world.identity(at(0), False, "south", "south-ann-band")
        installation.connections.bus.publish([to_message(event)])
        assert not any(lines)
    admin.post("/api/v1/users", json={"id": kim.name, "role": "researcher"}).raise_for_status()
    assert [client.get(SESSION).status_code for client in (browser, script)] == [401, 401]
    assert kim.attempt(link=link).status_code == 401
