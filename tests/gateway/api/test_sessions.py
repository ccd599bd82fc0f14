import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from moodwave.storage import access
from moodwave.storage.store import Store
from moodwave_gateway.api import throttle

PASSWORD = "correct horse battery"


@pytest.fixture
def browser(as_user):
    """A client without a token. Each says, as a proxy would, that it is somebody else's."""
    return lambda: as_user(headers={"X-Forwarded-For": f"client-{secrets.token_hex(4)}"})


@pytest.fixture
def link(as_user):
    admin = as_user("admin")
    return lambda user: admin.post(f"/api/v1/users/{user}/links").json()["url"].partition("#")[2]


def sign_in(client, **proof):
    answer = client.post("/api/v1/session", json=proof)
    if answer.is_success:
        client.headers["X-CSRF-Token"] = answer.json()["csrf_token"]
    return answer


def test_the_first_start_logs_a_link_and_sets_no_password(api_stack, browser):
    log = (api_stack.settings.data_dir / "logs" / "api.log").read_text()
    secret = log.partition("/sign-in#")[2][:43]
    assert sign_in(browser(), link=secret).json()["user"]["role"] == "administrator"
    for guess in ("", "admin"):
        assert sign_in(browser(), user="admin", password=guess).status_code == 401


def test_a_link_works_once_even_when_used_at_once_by_many(site, browser, link):
    secret, clients = link(f"{site}-coordinator"), [browser() for _ in range(6)]
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda client: sign_in(client, link=secret).status_code, clients))
    assert sorted(answers) == [200] + [401] * 5


def test_a_secret_holds_only_for_its_own_kind_and_until_it_expires():
    store = Store()
    user = access.first_administrator(store)
    token = access.grant(store, user, "token", timedelta(days=1))
    assert access.holder(store, token, "token") == user
    assert access.holder(store, token, "session") is None
    assert access.use_link(store, token) is None
    assert access.holder(store, access.grant(store, user, "token", timedelta()), "token") is None


def test_a_new_password_ends_other_sessions_and_no_secret_is_stored(
    api_stack, site, browser, link, as_user
):
    user = f"{site}-coordinator"
    first, second, script = browser(), browser(), as_user(user)
    sign_in(first, link=link(user))
    sign_in(second, link=link(user))
    assert first.put("/api/v1/session/password", json={"password": "short"}).status_code == 422
    changed = first.put("/api/v1/session/password", json={"password": PASSWORD})
    first.headers["X-CSRF-Token"] = changed.json()["csrf_token"]
    still_in = [client.get("/api/v1/session").is_success for client in (first, second, script)]
    assert still_in == [True, False, False]
    assert first.put("/api/v1/session/password", json={"password": "x" * 12}).status_code == 403
    assert sign_in(second, user=user, password=PASSWORD).is_success

    redis, token = api_stack.connections.redis, first.post("/api/v1/session/tokens", json={})
    stored = str({name: redis.hgetall(name) for name in redis.scan_iter(_type="hash")})
    for secret in (PASSWORD, token.json()["token"], first.cookies["moodwave_session"], link(user)):
        assert secret not in stored


def test_a_change_needs_the_sessions_own_csrf_token_and_origin(site, browser, link):
    client, other = browser(), browser()
    cookie = sign_in(client, link=link(f"{site}-coordinator")).headers["set-cookie"].lower()
    assert "httponly" in cookie
    assert "samesite=lax" in cookie
    sign_in(other, link=link(f"{site}-coordinator"))
    new = {"id": f"{site}-spare", "site": site}
    for headers in (
        {"X-CSRF-Token": ""},
        {"X-CSRF-Token": other.headers["X-CSRF-Token"]},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert client.post("/api/v1/devices", json=new, headers=headers).status_code == 403
    assert client.post("/api/v1/devices", json=new).status_code == 201
    assert browser().post("/api/v1/session", data={"link": "x"}).status_code == 415


def test_behind_a_tls_proxy_the_cookie_and_links_are_secure(site, as_user, link):
    client = as_user(headers={"X-Forwarded-Proto": "https"})
    assert "Secure" in sign_in(client, link=link(f"{site}-ann")).headers["set-cookie"]
    admin = as_user("admin", headers={"X-Forwarded-Proto": "https"})
    assert admin.post("/api/v1/users/admin/links").json()["url"].startswith("https://")


def test_signing_out_and_removal_end_access_at_once(site, browser, link, as_user):
    client, script = browser(), as_user(f"{site}-researcher")
    sign_in(client, link=link(f"{site}-coordinator"))
    kept = {"Cookie": f"moodwave_session={client.cookies['moodwave_session']}"}
    client.delete("/api/v1/session")
    assert browser().get("/api/v1/session", headers=kept).status_code == 401
    assert script.post("/api/v1/session/tokens", json={}).status_code == 403
    as_user("admin").delete(f"/api/v1/users/{site}-researcher")
    assert script.get("/api/v1/session").status_code == 401


def test_the_last_administrator_stays(as_user):
    assert "last administrator" in as_user("admin").delete("/api/v1/users/admin").text


def test_failures_lock_a_password_from_every_address_but_not_a_link(site, browser, link):
    user, client = f"{site}-coordinator", browser()
    sign_in(client, link=link(user))
    client.put("/api/v1/session/password", json={"password": PASSWORD})
    for _ in range(throttle.FAILURES_PER_USER):
        assert sign_in(browser(), user=user, password="wrong").status_code == 401
    locked = sign_in(browser(), user=user, password=PASSWORD)
    assert locked.status_code == 429
    assert 0 < int(locked.headers["retry-after"]) <= throttle.WINDOW_S
    assert sign_in(browser(), link=link(user)).is_success


def test_failures_lock_an_address(browser):
    client, most = browser(), throttle.FAILURES_PER_ADDRESS
    answers = [sign_in(client, link=str(n)).status_code for n in range(most + 1)]
    assert answers == [401] * most + [429]


def test_a_lock_lifts_after_the_window_and_successes_do_not_count(monkeypatch):
    store, now = Store(), [0.0]
    monkeypatch.setattr(throttle, "time", type("Clock", (), {"time": lambda: now[0]}))

    def outcome(right):
        try:
            with throttle.attempt(store, None, "someone"):
                return "in" if right else {}["wrong"]
        except KeyError:
            return "wrong"
        except throttle.HTTPException:
            return "locked"

    assert {outcome(True) for _ in range(10)} == {"in"}
    assert [outcome(False) for _ in range(7)] == ["wrong"] * 5 + ["locked"] * 2
    now[0] = throttle.WINDOW_S - 1
    assert outcome(True) == "locked"
    now[0] += 2
    assert outcome(True) == "in"
