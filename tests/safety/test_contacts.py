"""An installation tells a site's contacts, whom coordinators keep by page, API and command."""

import json
import re
import shlex
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from benchmarks.receivers import MailServer
from moodwave.cli import app
from moodwave.events import encode
from moodwave.events.reports import Phq9
from moodwave.storage import schema
from moodwave.storage.access import first_administrator
from tests.gateway.api import world
from tests.support.stacks import enrol, new_stack, wait_for

SECRET = "s3cr3t"


@pytest.fixture(scope="module")
def mail():
    with MailServer() as server:
        yield server


@pytest.fixture(scope="module")
def installation(tmp_path_factory, mail):
    settings = {"webhook_networks": "127.0.0.1", "log_level": "DEBUG", **mail.settings}
    folder = tmp_path_factory.mktemp("contacts")
    with new_stack(folder, services=["gateway", "api"], **settings) as stack:
        first_administrator(stack.connections.store)
        yield stack


def command(stack, line, **options):
    arguments = ["trial", "contacts", *shlex.split(line)]
    return CliRunner().invoke(app, arguments, env=stack.env | {"COLUMNS": "200"}, **options)


def test_an_item_9_answer_is_delivered_and_then_escalates(installation, mail, hook):
    stack, wearer = installation, enrol(installation)
    with world.client(stack, "admin") as client:
        for address in ("duty@clinic.example", f"{hook.url}/{SECRET}"):
            contact = {"name": "Duty", "address": address, "digest": False}
            client.post(f"/api/v1/sites/{wearer.site}/contacts", json=contact).raise_for_status()
        with wearer.link() as link:
            link.send("report", encode(Phq9(time=datetime.now(UTC), answers=(0,) * 8 + (3,))))
            link.flush()
        [first] = wait_for(lambda: [m for m in mail.received if wearer.site in m.text])
        url = first.text.split()[-1]
        assert wearer.participant in client.get(url).raise_for_status().text
        assert not re.search(f"{wearer.participant}|{wearer.device}|PHQ|item|harm", first.text)
        wait_for(lambda: "Reached" in client.get(f"/contacts?site={wearer.site}").text)
        assert hook.received == []

        assert stack.stop_services(["api"]) == [0]
        limit_is_over = schema.alerts.update().values(notify_at=datetime.now(UTC))
        stack.connections.database.execute(limit_is_over.filter_by(site=wearer.site))
        stack.start_service("api")
        [second] = wait_for(lambda: hook.received)
        assert second.text.splitlines() == first.text.splitlines()
        stack.supervisor.wait_ready(["api"])
        assert f'moodwave_contacts{{site="{wearer.site}"}} 2.0' in stack.get("api", "/metrics")
        assert SECRET not in client.get("/api/v1/audit").text
    assert SECRET not in (stack.settings.data_dir / "logs" / "api.log").read_text()


def test_a_coordinator_keeps_the_contacts_on_a_page(installation, hook, browse):
    site, page = enrol(installation).site, browse(installation)
    page.goto(f"/?site={site}")
    expect(page.locator("#contact-warnings")).to_contain_text("has no contact")
    page.get_by_role("link", name="Add one").click()
    for name, address in (("Nurse", "nobody@clinic.example"), ("Pager", f"{hook.url}/{SECRET}")):
        page.get_by_label("Name or role").fill(name)
        page.get_by_label("E-mail address or webhook").fill(address)
        page.keyboard.press("Enter")
        page.get_by_label(f"Send a test to {name}").click()
        expect(page.locator("#toast")).to_contain_text(re.compile(f"(to|that) {name}"))
    expect(page.locator("#toast")).to_contain_text("accepted the test")
    page.get_by_label("Move up Pager").click()
    expect(page.locator("main li").nth(1)).to_contain_text(re.compile("2. Nurse.*refused", re.S))
    page.get_by_label("Minutes until").fill("5")
    page.get_by_label("Daily digest").select_option("None")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#toast")).to_have_text("Saved.")
    page.reload()
    expect(page.get_by_label("Minutes until")).to_have_value("5")
    expect(page.get_by_label("Daily digest")).to_have_value("null")
    assert SECRET not in page.content()
    page.goto(f"/?site={site}")
    expect(page.locator("#contact-warnings")).to_contain_text("1 of the 2 contacts")
    page.get_by_role("link", name="See why").click()
    page.on("dialog", lambda question: question.accept())
    page.get_by_label("Remove Nurse").click()
    expect(page.locator("#toast")).to_have_text("Removed.")
    page.goto(f"/?site={site}")
    expect(page.locator("#contact-warnings")).to_be_hidden()


def test_the_command_does_the_same_and_each_step_is_audited(installation, hook):
    stack, site = installation, enrol(installation).site
    assert "no contact" in command(stack, f"list {site}").output
    assert command(stack, f"set {site} --limit-minutes 0").exit_code == 1
    assert command(stack, f"set {site} --limit-minutes 30 --no-digest").exit_code == 0
    added = command(stack, f"add {site} Pager - --json", input=f"{hook.url}/{SECRET}\n")
    contact = json.loads(added.stdout)["id"]
    assert command(stack, f"add {site} Again {hook.url}/{SECRET}").exit_code == 1
    assert command(stack, f"test {site} {contact}").exit_code == 0
    hook.status = 500
    failed = command(stack, f"test {site} {contact}")
    assert (failed.exit_code, "HTTP 500" in failed.output) == (1, True)
    assert command(stack, f"change {site} {contact} --name Bleep --position 9").exit_code == 0
    listed = command(stack, f"list {site}").output
    assert re.search(rf"{contact} +1 +Bleep +Webhook.*500.*told: 30. Digest: none", listed, re.S)
    assert "no contact" in command(stack, f"remove {site} {contact} --reason left").output
    with world.client(stack, "admin") as client:
        log = client.get("/api/v1/audit", params={"site": site})
    assert [entry["action"] for entry in reversed(log.json()["items"])] == [
        *("notifications.change", "contact.add", "contact.test", "contact.test"),
        *("contact.change", "contact.remove"),
    ]
    assert SECRET not in log.text + added.output + listed
