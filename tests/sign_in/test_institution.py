"""Against oidc-provider, an independent implementation that demands PKCE."""

import secrets
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import trustme
from joserfc.jwk import RSAKey
from typer.testing import CliRunner

from moodwave import MoodwaveError
from moodwave.cli import app
from moodwave.events import encode_json
from moodwave.ops.settings import load_settings
from moodwave.stack.ports import free_port
from moodwave.storage.access import awaits_first_password
from moodwave_gateway.api import institution as flow
from tests.sign_in.staff import FACTOR, PASSWORD, SESSION

pytestmark = pytest.mark.usefixtures("institution")


def visit(client, url, who, **said):
    """Log in at the institution, and return the address that it sends the browser back to."""
    page = client.get(url, follow_redirects=True).raise_for_status()
    answer = client.get(page.url, params={"who": who, **said})
    while flow.CALLBACK not in answer.headers["location"]:
        answer = client.send(answer.next_request)
    return answer.next_request.url


def leave(client, **query):
    return httpx.URL(client.get(flow.START, params=query).headers["location"])


def sign_in(client, who, **said):
    return client.get(visit(client, leave(client), who, **said))


def assert_refused(client, answer, status):
    assert (answer.status_code, client.get(SESSION).status_code) == (status, 401)


@pytest.fixture
def subject(kim, admin):
    """Kim's id at the institution, which an administrator has connected."""
    body = {"subject": secrets.token_hex(8)}
    admin.put(f"/api/v1/users/{kim.name}/institution", json=body).raise_for_status()
    return body["subject"]


def test_a_connected_user_signs_in_with_the_role_that_they_were_given(kim, subject, admin):
    client = kim.open_client()
    assert flow.START in client.get("/sign-in").text
    first_tab, second_tab = leave(client, next="/devices"), leave(client)
    assert first_tab.params["code_challenge_method"] == "S256"
    assert all(first_tab.params[key] != second_tab.params[key] for key in ("state", "nonce"))
    assert client.get(visit(client, first_tab, subject)).headers["location"] == "/devices"
    me = client.get(SESSION).json()
    assert (me["id"], me["role"], me["subject"]) == (kim.name, "researcher", subject)
    assert admin.get("/api/v1/audit").json()["items"][0]["detail"] == "by institution"
    admin.delete(f"/api/v1/users/{kim.name}")
    assert client.get(SESSION).status_code == 401
    assert_refused(client := kim.open_client(), sign_in(client, subject), 403)


@pytest.mark.parametrize("elsewhere", ["//a.invalid", "/\\a.invalid", "/\t/a.invalid", "connect"])
def test_it_leads_only_to_our_own_pages(kim, subject, elsewhere):
    client = kim.open_client()
    back = visit(client, leave(client, next=elsewhere), subject)
    assert client.get(back).headers["location"] == "/"


def test_the_institution_gives_nobody_an_account_even_by_the_same_name(kim):
    for who in (kim.name, "<b>stranger"):
        answer = sign_in(client := kim.open_client(), who)
        assert_refused(client, answer, 403)
        assert f"<code>{who.replace('<b>', '&lt;b&gt;')}</code>" in answer.text


def test_the_same_subject_at_another_issuer_is_someone_else(kim, admin, configure, issuer):
    configure(oidc_issuer="https://earlier.invalid")
    admin.put(f"/api/v1/users/{kim.name}/institution", json={"subject": "7"}).raise_for_status()
    configure(oidc_issuer=issuer)
    assert_refused(client := kim.open_client(), sign_in(client, "7"), 403)


def test_an_answer_holds_once_and_only_in_the_browser_that_asked(kim, subject):
    client, other, copy = kim.open_client(), kim.open_client(), kim.open_client()
    back = visit(client, leave(client), subject)
    copy.cookies = httpx.Cookies(client.cookies)
    others_state = leave(other).params["state"]
    assert_refused(other, other.get(back), 400)
    assert_refused(client, client.get(back.copy_set_param("iss", "https://a.invalid")), 403)
    assert client.get(back).status_code == 303
    assert_refused(copy, copy.get(back), 502)
    fresh = visit(client := kim.open_client(), leave(client), subject)
    assert_refused(other, other.get(fresh.copy_set_param("state", others_state)), 502)


@pytest.mark.parametrize(("changed", "logged"), [("nonce", "nonce"), ("code_challenge", "grant")])
def test_an_answer_to_another_question_is_refused(kim, subject, caplog, changed, logged):
    client = kim.open_client()
    url = leave(client).copy_set_param(changed, "x" * 43)
    assert_refused(client, client.get(visit(client, url, subject)), 502)
    assert logged in caplog.text


def test_a_token_that_the_institutions_key_did_not_sign_is_refused(
    kim, subject, issuer, monkeypatch, caplog
):
    client = kim.open_client()
    kid = client.get(f"{issuer}/jwks").json()["keys"][0]["kid"]
    keys = {"keys": [RSAKey.generate_key(2048, {"kid": kid}).as_dict(private=False)]}
    monkeypatch.setattr(flow._Client, "fetch_jwk_set", lambda *_, **__: keys)
    assert_refused(client, sign_in(client, subject), 502)
    assert "signature" in caplog.text.lower()


def test_each_way_of_failing_is_said(kim, subject, configure, issuer, caplog):
    assert "did not sign you in" in sign_in(kim.open_client(), "").text
    configure(oidc_client_secret="a wrong one")
    assert "cannot be used" in sign_in(kim.open_client(), subject).text
    assert "invalid_client" in caplog.text
    configure(oidc_issuer=f"{issuer}/")
    assert kim.open_client().get(flow.START).status_code == 502
    assert f"it calls itself {issuer}:" in caplog.text
    configure(oidc_issuer=f"http://127.0.0.1:{free_port()}")
    assert "does not answer" in kim.open_client().get(flow.START).text
    configure(oidc_issuer=None)
    assert kim.open_client().get(flow.START).status_code == 404


@pytest.fixture
def private_issuer(tmp_path):
    """It only describes itself, under a certificate from the authority in `ca.pem`."""

    class Discovery(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            known = {"issuer": url, "authorization_endpoint": f"{url}/auth"}
            self.wfile.write(encode_json(known | {"id_token_signing_alg_values_supported": []}))

    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with HTTPServer(("127.0.0.1", 0), Discovery) as server:
        url = f"https://127.0.0.1:{server.server_port}"
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield url
        server.shutdown()


def test_a_private_certificate_needs_its_authority(
    kim, private_issuer, configure, tmp_path, monkeypatch, caplog
):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "other.pem"))
    configure(oidc_issuer=private_issuer)
    assert kim.open_client().get(flow.START).status_code == 502
    assert "CERTIFICATE_VERIFY_FAILED" in caplog.text
    configure(oidc_ca_file=tmp_path / "ca.pem")
    assert str(leave(kim.open_client())).startswith(f"{private_issuer}/auth?")


def test_the_secret_goes_in_the_body_to_a_provider_that_takes_it_only_there(
    kim, subject, monkeypatch
):
    load, send, bodies = flow._Client.load_server_metadata, flow._Session.send, []

    def only_post(client):
        load(client)["token_endpoint_auth_methods_supported"] = ["client_secret_post"]
        return client.server_metadata

    def noting(session, request, **options):
        bodies.append(request.body or "")
        return send(session, request, **options)

    monkeypatch.setattr(flow._Client, "load_server_metadata", only_post)
    monkeypatch.setattr(flow._Session, "send", noting)
    assert sign_in(kim.open_client(), subject).status_code == 303
    assert sum("client_secret=" in body for body in bodies) == 1


def test_the_institution_stands_for_the_second_factor_and_can_be_held_to_it(
    kim, subject, configure
):
    configure(require_second_factor=True, oidc_acr="mfa")
    assert_refused(client := kim.open_client(), sign_in(client, subject, acr="password"), 403)
    sign_in(client := kim.open_client(), subject, acr="mfa")
    assert client.get("/api/v1/studies").is_success


def test_connecting_ones_own_account_needs_full_proof_and_ends_every_other_way_in(kim, admin):
    client, path = kim.enrol(), f"{SESSION}/institution"
    script, link, who = kim.script(), kim.link(), secrets.token_hex(8)
    assert client.post(path, json={"code": kim.code()}).status_code == 403
    assert client.post(path, json={"current": PASSWORD}).status_code == 422
    url = client.post(path, json={"current": PASSWORD, "code": kim.code()}).json()["url"]
    assert client.get(visit(client, url, who)).headers["location"] == "/account"
    assert client.get(SESSION).json()["subject"] == who

    assert script.get(SESSION).status_code == 401
    for proof in ({}, {"link": link}):
        assert kim.attempt(code=kim.code(), **proof).status_code == 401
    assert "through their institution" in admin.post(f"/api/v1/users/{kim.name}/links").text
    page = client.get("/account").text
    client.headers["X-CSRF-Token"] = page.partition('csrf-token" content="')[2][:64]
    assert client.put(f"{SESSION}/password", json={"password": PASSWORD}).status_code == 422
    assert client.post(FACTOR, json={}).status_code == 422


def test_a_connection_is_not_finished_after_signing_out_or_with_a_colleagues_account(
    subject, new_staff
):
    lee = new_staff()
    for who, status in ((subject, 409), ("the next person at this computer", 403)):
        client = lee.browser()
        url = client.post(f"{SESSION}/institution", json={"current": PASSWORD}).json()["url"]
        if status == 403:
            client.delete(SESSION)
        assert client.get(visit(client, url, who)).status_code == status
    assert lee.user.subject is None


def test_the_commands_connect_an_administrator_and_let_them_back_in(new_staff, installation):
    kim = new_staff("administrator")

    def command(*words):
        return CliRunner().invoke(app, ["trial", *words], env=installation.env)

    assert command("connect-user", kim.name, "kim@clinic").exit_code == 0
    assert not awaits_first_password(installation.connections.store)
    assert sign_in(client := kim.open_client(), "kim@clinic").status_code == 303
    assert "disconnects them" in str(command("link", kim.name).exception)
    assert command("disconnect-user", kim.name).exit_code == 0
    assert client.get(SESSION).status_code == 401
    assert kim.attempt(link=kim.link()).is_success


@pytest.mark.parametrize(
    ("url", "at_fault"),
    [("http://login.invalid", "ISSUER"), ("https://login.invalid/realms/a", "CLIENT_ID")],
)
def test_an_issuer_needs_tls_and_a_client_id(monkeypatch, url, at_fault):
    monkeypatch.setenv("MOODWAVE_OIDC_ISSUER", url)
    with pytest.raises(MoodwaveError, match=f"^MOODWAVE_OIDC_{at_fault}"):
        load_settings()
