import base64
import json
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import http_ece
import pytest
from axe_playwright_python.sync_playwright import Axe
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from playwright.sync_api import expect
from py_vapid import Vapid

from benchmarks.receivers import MailServer
from moodwave.events.reports import Diary
from moodwave.ops.home.push import public_key
from moodwave.ops.home.reminders import send_due
from moodwave.ops.jobs import run_jobs
from moodwave.storage.preferences import LANGUAGES, REMINDING
from moodwave_gateway.api.reminding import reminder
from tests.support.browser import PHONE

ADDRESS = "ann.private@home.example"
TOMORROW = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(1)


class PushService(HTTPServer):
    """A stand-in on loopback for a browser maker's service, with the browser's own keys."""

    def __init__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_POST(handler):  # noqa: N805
                body = handler.rfile.read(int(handler.headers["Content-Length"]))
                plain = http_ece.decrypt(body, private_key=self.key, auth_secret=self.secret)
                self.received.append((handler.headers["Authorization"], json.loads(plain)))
                handler.send_response(self.status)
                handler.send_header("Location", "/elsewhere")
                handler.end_headers()

        super().__init__(("127.0.0.1", 0), Handler)
        self.key, self.secret = ec.generate_private_key(ec.SECP256R1()), secrets.token_bytes(16)
        self.received, self.status = [], 201
        point = self.key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        keys = {"p256dh": point, "auth": self.secret}
        self.subscription = {
            "endpoint": f"http://127.0.0.1:{self.server_port}/push",
            "expirationTime": None,
            "keys": {n: base64.urlsafe_b64encode(k).decode().rstrip("=") for n, k in keys.items()},
        }


@pytest.fixture
def pushes(desk):
    settings = desk.connections.settings
    settings.push_contact, settings.webhook_networks = "it@trial.example", "127.0.0.1/32"
    with PushService() as service:
        threading.Thread(target=service.serve_forever, args=(0.05,)).start()
        yield service
        service.shutdown()


@pytest.fixture
def mail(desk):
    with MailServer() as server:
        for name, value in server.settings.items():
            setattr(desk.connections.settings, name, value)
        yield server


@pytest.fixture(autouse=True)
def _a_diary_each_evening(desk):
    text = 'days = 28\n[tasks.diary]\nremind_at = "19:00"'
    desk.send("PUT", "studies/one/protocol", json={"text": text}).raise_for_status()


def ask(desk, email=ADDRESS, **options):
    path = "participants/ann/reminders/email"
    return desk.send("PUT", path, "ann", json={"email": email}, **options)


def look(desk, hours):
    wording = partial(reminder, url="https://trial.example")
    send_due(desk.connections, wording, TOMORROW + timedelta(hours=hours))


def test_one_mail_comes_at_the_protocols_time_in_their_language(desk, mail):
    ask(desk, headers={"Accept-Language": "es-MX"}).raise_for_status()
    look(desk, 18.9)
    assert mail.received == []
    with ThreadPoolExecutor(3) as replicas:
        list(replicas.map(partial(look, desk), [19, 19, 19]))
    look(desk, 20.5)
    [spanish] = mail.received
    assert (spanish.to, spanish.text.splitlines()[0]) == (ADDRESS, "Tarea del estudio")
    assert "https://trial.example/me" in spanish.text
    desk.send("PUT", "participants/ann/language", "ann", json={"language": "zh"})
    look(desk, 24 + 19)
    assert mail.received[1].text.startswith("研究任务")


def test_none_comes_for_what_is_done_or_in_the_night_or_in_a_pause(desk, mail):
    ask(desk)
    desk.upload(Diary(time=TOMORROW + timedelta(hours=8), mood=5))
    look(desk, 19)
    look(desk, 24 + 23)
    desk.post("participants/ann/statuses", status="paused")
    look(desk, 48 + 19)
    assert mail.received == []


def test_it_is_tried_again_when_the_mail_server_is_back(desk, mail):
    ask(desk)
    mail.stop()
    look(desk, 19)
    mail.start()
    look(desk, 19.1)
    assert len(mail.received) == 1


def test_the_address_is_kept_apart_and_erased_with_them(desk, mail):
    ask(desk)
    desk.send("PUT", "participants/ann/language", "ann", json={"language": "de"})
    assert ADDRESS in desk.send("GET", "/me", "ann").text
    for path in ("/participants/ann", "participants/ann", "audit"):
        assert ADDRESS not in desk.send("GET", path).text
    files = [path for path in desk.stack.settings.data_dir.rglob("*") if path.is_file()]
    assert not any(ADDRESS.encode() in path.read_bytes() for path in files)
    headers = {"Prefer": "respond-async"}
    desk.send("POST", "participants/ann/erasure", json={"confirm": "ann"}, headers=headers)
    run_jobs(desk.connections)
    assert desk.connections.store.keys(REMINDING) == desk.connections.store.keys(LANGUAGES) == []


def test_stopping_deletes_the_address_and_a_bad_one_is_refused(desk, mail):
    for bad in ("ann", "a@b.example, c@d.example", "json://127.0.0.1/x"):
        assert ask(desk, bad).status_code == 422
    ask(desk)
    ask(desk, "")
    assert desk.connections.store.keys(REMINDING) == []


def test_a_push_is_signed_and_only_the_browser_can_read_it(desk, pushes):
    for _ in range(2):
        desk.post("participants/ann/reminders/browsers", "ann", **pushes.subscription)
    look(desk, 19)
    [(authorization, message)] = pushes.received
    assert Vapid.verify(authorization)
    assert authorization.endswith(public_key(desk.connections.store))
    assert message["title"] == "Study task"
    pushes.status = 307
    look(desk, 24 + 19)
    assert len(pushes.received) == 2
    pushes.status = 410
    look(desk, 48 + 19)
    assert desk.connections.store.keys(REMINDING) == []


def test_nothing_is_offered_that_the_site_has_not_set_up(desk, pushes):
    settings, path = desk.connections.settings, "participants/ann/reminders/browsers"
    settings.webhook_networks = ""
    assert "cannot be used" in desk.send("POST", path, "ann", json=pushes.subscription).text
    settings.push_contact = None
    assert "does not send" in desk.send("POST", path, "ann", json=pushes.subscription).text
    assert "does not send" in ask(desk).text
    page = desk.send("GET", "/me", "ann").text
    assert ("calendar.ics" in page, "reminders/" in page) == (True, False)


def test_they_are_asked_for_and_stopped_on_the_page(desk, mail, pushes, browse):
    page = browse(desk.stack, participant="ann", viewport=PHONE)
    page.evaluate(
        """(subscription) => {
          PushManager.prototype.subscribe = async ({ applicationServerKey }) =>
            ((window.key = applicationServerKey), { toJSON: () => subscription });
        }""",
        pushes.subscription,
    )
    page.get_by_label("E-mail address").fill(ADDRESS)
    page.get_by_role("button", name="Remind me").click()
    expect(page.locator("#reminders")).to_contain_text(f"By e-mail to {ADDRESS}")
    page.get_by_role("button", name="Notify me on this device").click()
    expect(page.get_by_role("button", name="Stop notifications")).to_be_visible()
    assert page.evaluate("key") == public_key(desk.connections.store)
    assert Axe().run(page).violations_count == 0
    look(desk, 19)
    assert (len(mail.received), len(pushes.received)) == (1, 1)
    for name in ("Stop e-mails", "Stop notifications"):
        page.get_by_role("button", name=name).click()
        expect(page.get_by_role("button", name=name)).to_be_hidden()
    assert desk.connections.store.keys(REMINDING) == []
    page.goto("about:blank")
