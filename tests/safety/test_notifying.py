"""Contacts are told of alerts, through a real mail server and real webhooks on loopback."""

import logging
import re
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from ipaddress import ip_address

import pytest
import trustme
from aiosmtpd.smtp import AuthResult

from benchmarks.receivers import MailServer
from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.ops.notifying import addresses, sending
from moodwave.ops.notifying.contacts import Contacts
from moodwave.ops.notifying.metrics import NotifyingMetrics
from moodwave.ops.notifying.notifier import CLAIM_LASTS, Notifier
from moodwave.ops.settings import Settings, load_settings
from moodwave.storage import Store, audit, contacts, deliveries, schema
from moodwave.storage.database import Database, DatabaseError
from moodwave.storage.fusion import put_daily_records
from moodwave.trial.contacts import BURST, ContactChange, NewContact, NotificationsChange
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study
from moodwave_gateway.api.digest import post_digest
from tests.gateway.api.world import daily_record
from tests.support.stacks import wait_for

PUBLIC = "https://trial.example"
SECRET = "s3cr3t"


class Clinic:
    """The site `north`, with a clock that a test moves on."""

    def __init__(self, database, mail):
        settings = Settings(public_url=PUBLIC, webhook_networks="127.0.0.1", **mail.settings)
        self.connections = connections = Connections(settings)
        connections.database, connections.store = database, Store(database)
        self.database, self.settings, self.ahead = database, settings, timedelta()
        self.site = Site(id="north", study="study", time_zone="Europe/Zurich")
        connections.registry.put_study(Study(id="study"))
        connections.registry.put_site(self.site)
        self.contacts = Contacts(connections, "north", "admin")

    def now(self):
        return datetime.now(UTC) + self.ahead

    def add(self, address, name="Duty", **more):
        return self.contacts.add(NewContact(name=name, address=address, **more)).id

    def open(self, *alerts):
        fresh = {"site": "north", "sealed": b"", "candidates": (), **self._opening()}
        self.database.put(schema.alerts, [{"id": alert, **fresh} for alert in alerts])

    def take(self, alert):
        self._change(alert, status="taken", notify_at=None)

    def reopen(self, alert):
        self._change(alert, **self._opening())

    def notifier(self):
        return Notifier(self.database, self.settings, self.now)

    def run(self, **later):
        """Move the clock on, and do all that is due. Each step is a restart."""
        self.ahead += timedelta(**later)
        for _ in range(3):
            (notifier := self.notifier()).step()
            notifier.wait(60)

    def history(self, alert):
        found = deliveries.of_alert(self.connections.store, alert)
        return [(delivery.contact, delivery.status) for delivery in found]

    def metrics(self):
        gauges = NotifyingMetrics(self.database).collect()
        return {gauge.name.removeprefix("moodwave_"): gauge.samples[0].value for gauge in gauges}

    def _opening(self):
        now = self.now()
        return {"status": "open", "opened_at": now, "notify_at": now, "times_notified": 0}

    def _change(self, alert, **values):
        self.database.execute(schema.alerts.update().filter_by(id=alert).values(values))


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server


@pytest.fixture
def clinic(database, mail):
    """On each database in turn."""
    return Clinic(database, mail)


@pytest.fixture
def small_clinic(mail):
    return Clinic(Database(), mail)


def recipients(server):
    return [message.to.partition("@")[0] for message in server.received]


def test_an_alert_goes_round_the_contacts_until_it_is_taken_and_anew_if_reopened(clinic, mail):
    clinic.add("second@clinic.example")
    clinic.contacts.change(clinic.add("first@clinic.example"), ContactChange(position=1))
    clinic.open("a1")
    clinic.run()
    clinic.run(minutes=14)
    assert recipients(mail) == ["first"]
    assert mail.received[0].text.split()[-1] == f"{PUBLIC}/alerts/a1"
    assert 14 * 60 > clinic.metrics()["oldest_untaken_alert_seconds"] > 0
    clinic.run(minutes=1)
    clinic.run(minutes=15)
    clinic.take("a1")
    clinic.run(hours=5)
    assert recipients(mail) == ["first", "second", "first"]
    assert clinic.metrics()["oldest_untaken_alert_seconds"] == 0
    clinic.reopen("a1")
    clinic.run()
    assert recipients(mail)[3:] == ["first"]


def test_a_dead_contact_is_passed_over_at_once_and_tried_until_it_is_back(clinic, mail, hook):
    clinic.add("duty@clinic.example", "Mail")
    clinic.add(hook.url, "Hook")
    mail.stop()
    clinic.open("a1")
    clinic.run()
    assert clinic.history("a1") == [("Mail", "pending"), ("Hook", "delivered")]
    assert (clinic.metrics()["deliveries_failing"], clinic.metrics()["contacts_failing"]) == (1, 1)
    clinic.run(minutes=15)
    assert len(hook.received) == 2
    mail.start()
    clinic.run(minutes=2)
    assert clinic.history("a1") == [("Mail", "delivered"), *[("Hook", "delivered")] * 2]
    assert (clinic.metrics()["deliveries_failing"], clinic.metrics()["contacts_failing"]) == (0, 0)


def test_with_every_contact_dead_it_backs_off_and_a_new_contact_hears_at_once(clinic, mail, hook):
    clinic.add(hook.url, "Hook")
    hook.status = 503
    clinic.open("a1")
    for _ in range(10):
        clinic.run(seconds=10)
    assert 5 <= len(hook.received) <= 7
    assert clinic.history("a1") == [("Hook", "pending")]
    clinic.add("duty@clinic.example", "Mail")
    clinic.run()
    clinic.take("a1")
    tried = len(hook.received)
    clinic.run(hours=1)
    assert clinic.history("a1") == [("Hook", "failed"), ("Mail", "delivered")]
    assert len(hook.received) == tried


def test_what_came_while_a_site_had_no_contact_is_sent_once_it_has_one(clinic, mail):
    clinic.open("a1")
    with clinic.database.transaction():
        deliveries.announce_erased_alert(clinic.connections.store, "north")
    clinic.run(days=3)
    assert clinic.metrics()["contacts"] == 0
    clinic.contacts.remove(clinic.add("typo@clinic.example"))
    clinic.add("duty@clinic.example")
    clinic.run()
    links = [message.text.split()[-1] for message in mail.received]
    assert links == [f"{PUBLIC}/alerts/a1", f"{PUBLIC}/audit"]
    assert "removed by an erasure" in mail.received[1].text


def test_a_slow_server_delays_no_other_contact_and_is_given_up_on(clinic, mail, hook, monkeypatch):
    clinic.add(hook.url, "Slow")
    clinic.add("duty@clinic.example", "Mail")
    hook.answering.clear()
    deliveries.announce_erased_alert(clinic.connections.store, "north")
    (notifier := clinic.notifier()).step()
    wait_for(lambda: mail.received and hook.received)
    assert clinic.contacts.notifications().contacts[0].reached_at is None
    hook.answering.set()
    notifier.wait(60)
    hook.answering.clear()
    with monkeypatch.context() as patch:
        patch.setattr(sending, "GIVE_UP_S", 0.2)
        clinic.open("a1")
        notifier.step()
        notifier.wait(60)
    assert "in time" in clinic.contacts.notifications().contacts[0].error
    notifier.step()
    wait_for(lambda: ("Mail", "delivered") in clinic.history("a1"))
    hook.answering.set()
    notifier.wait(60)


def test_many_alerts_do_not_flood_and_none_is_left_out(clinic, hook):
    clinic.add(hook.url)
    clinic.open(*(f"batch-{n}" for n in range(200)))
    clinic.run()
    assert len(hook.received) == 1
    assert "200 alerts" in hook.received[0].text
    for n in range(BURST + 3):
        clinic.open(f"single-{n}")
        clinic.run()
    assert len(hook.received) == BURST
    clinic.run(minutes=1)
    assert len(hook.received) == BURST + 1
    told = re.findall(r"single-\d", "".join(message.text for message in hook.received))
    assert sorted(told) == [f"single-{n}" for n in range(BURST + 3)]


def test_replicas_send_each_turn_once_and_take_over_from_one_that_died(clinic, hook):
    contact = clinic.add(hook.url)
    together = threading.Barrier(4)

    def replica(_):
        together.wait()
        (notifier := clinic.notifier()).step()
        notifier.wait(60)

    with ThreadPoolExecutor(4) as pool:
        for n in range(3):
            clinic.open(f"a{n}")
            list(pool.map(replica, range(4)))
    assert [message.text.split("/")[-1] for message in hook.received] == ["a0", "a1", "a2"]
    assert contacts.claim(clinic.database, contact, clinic.now(), CLAIM_LASTS)
    clinic.open("a3")
    clinic.run()
    assert len(hook.received) == 3
    clinic.run(seconds=CLAIM_LASTS.total_seconds())
    assert clinic.history("a3") == [("Duty", "delivered")]


def test_a_clock_that_was_a_year_ahead_holds_nothing_up(small_clinic, hook):
    clinic = small_clinic
    clinic.add(hook.url)
    clinic.ahead = timedelta(days=365)
    clinic.open("told")
    clinic.run()
    hook.status = 500
    clinic.open("failed")
    clinic.run()
    clinic.open("new")
    hook.status = 200
    clinic.run(days=-365)
    assert {"told", "failed", "new"} <= set(re.findall(r"alerts/(\w+)", hook.received[-1].text))


def test_removing_a_contact_or_shortening_the_limit_moves_an_alert_on(small_clinic, mail):
    clinic = small_clinic
    first, *_ = (clinic.add(f"{name}@clinic.example") for name in ("first", "second", "third"))
    contacts.claim(clinic.database, first, clinic.now(), CLAIM_LASTS)
    clinic.open("a1")
    clinic.run()
    clinic.contacts.remove(first)
    clinic.run()
    clinic.contacts.change_notifications(NotificationsChange(limit_minutes=2))
    clinic.run(minutes=2)
    assert recipients(mail) == ["second", "third"]


def test_the_notifier_outlives_any_error(small_clinic, mail, monkeypatch):
    errors, stop = [DatabaseError("away"), KeyError("a bug")], threading.Event()
    drop_needless = deliveries.drop_needless

    def fail_at_first(*arguments):
        if errors:
            raise errors.pop()
        drop_needless(*arguments)

    monkeypatch.setattr(deliveries, "drop_needless", fail_at_first)
    small_clinic.add("duty@clinic.example")
    small_clinic.open("a1")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(small_clinic.notifier().run, stop)
        try:
            wait_for(lambda: mail.received)
        finally:
            stop.set()


def test_a_digest_comes_once_in_a_local_day_and_names_nobody(clinic, mail):
    registry, start = clinic.connections.registry, datetime(2031, 3, 20, tzinfo=UTC)
    for who, device in (("P-ann", "kit-7"), ("P-bob", "p-bob-band"), ("P-cy", None)):
        registry.put_participant(Participant(id=who, site="north", consented_at=start))
        if device:
            registry.put_device(Device(id=device, site="north"))
            registry.assign(Assignment(device=device, participant=who, start=start))
    days = {"P-ann": 25, "P-bob": 27, "P-cy": 28}
    records = [daily_record("north", who, date(2031, 3, day)) for who, day in days.items()]
    put_daily_records(clinic.connections.store, records)
    clinic.add("duty@clinic.example")
    clinic.add("pager@clinic.example", digest=False)
    sent = []
    for moment in ("29T06:59", "29T07:00", "29T22:00", "30T05:59", "30T06:00", "31T20:00"):
        now = datetime.fromisoformat(f"2031-03-{moment}Z")  # the clocks go forward on the 30th
        clinic.ahead = now - datetime.now(UTC)
        post_digest(clinic.connections, clinic.site, now)
        clinic.run()
        sent.append(len(mail.received))
    assert sent == [0, 1, 1, 1, 2, 3]
    assert mail.received[0].text.splitlines() == [
        "Moodwave: daily digest for north",
        "Participants with no data on 2031-03-28: 2 of 3",
        "- 1 missed 3 days in a row",
        "- 1 missed that day only",
        "",
        "Silent devices: 2",
        "- kit-7",
        "- and 1 more",
        "",
        f"The overview says who: {PUBLIC}/?site=north",
    ]


def test_a_test_says_why_it_failed_and_no_secret_gets_out(small_clinic, mail, hook, caplog):
    clinic = small_clinic
    caplog.set_level(logging.DEBUG)
    said = []

    def outcome(contact):
        said.append(tested := clinic.contacts.test(contact))
        assert tested.delivered == ("accepted" in tested.detail)
        return tested.detail

    webhook = clinic.add(hook.url.replace("//", f"//me:{SECRET}@") + f"/{SECRET}?key={SECRET}%2B")
    assert "accepted" in outcome(webhook)
    assert hook.received[0].to == f"/{SECRET}?key={SECRET}%2B"
    for hook.status, words in ((404, "HTTP 404"), (307, "redirects are not followed")):
        assert words in outcome(webhook)
    assert len(hook.received) == 3
    assert "refused this address" in outcome(clinic.add("nobody@clinic.example"))
    email = clinic.add("o'neil@clinic.example")
    assert "accepted" in outcome(email)
    assert recipients(mail) == ["o'neil"]
    not_tls = clinic.add(f"https://127.0.0.1:{mail.port}/{SECRET}")
    assert "does not speak TLS" in outcome(not_tls)
    mail.stop()
    assert "refused the connection" in outcome(email)
    assert "refused the connection" in outcome(not_tls)
    clinic.settings.smtp_host = None
    assert "MOODWAVE_SMTP_HOST" in outcome(email)
    clinic.open("a1")
    clinic.run()
    store = clinic.connections.store
    shown = [said, clinic.contacts.notifications(), deliveries.of_alert(store, "a1")]
    assert SECRET not in f"{shown}{list(audit.entries(store))}{caplog.text}"
    assert "HTTP 307" in caplog.text


def test_mail_goes_over_verified_tls_with_the_operators_login(tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=tuple(login) == (b"me@trial.example", b"p%40 ss"), handled=False)

    with MailServer(tls_context=tls, auth_required=True, authenticator=check) as mail:
        clinic = Clinic(Database(), mail)
        settings, contact = clinic.settings, clinic.add("duty@clinic.example")
        settings.smtp_security, settings.smtp_user = "starttls", "me@trial.example"
        settings.smtp_password = "wrong"
        assert "not trusted" in clinic.contacts.test(contact).detail
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert "user name or password (535)" in clinic.contacts.test(contact).detail
        settings.smtp_password = "p%40 ss"
        assert clinic.contacts.test(contact).delivered
        assert recipients(mail) == ["duty"]


@pytest.mark.parametrize("address", ["json://{}/in", "ntfy://{}/topic", "mmost://{}/token"])
def test_a_private_network_is_reached_only_while_the_operator_allows_it(
    small_clinic, hook, address
):
    clinic, at = small_clinic, hook.url.removeprefix("http://")
    contact = clinic.add(address.format(at))
    assert clinic.contacts.test(contact).delivered
    clinic.settings.webhook_networks = ""
    by_name = clinic.add(address.format(at.replace("127.0.0.1", "localhost")))
    for refused in (contact, by_name):
        assert "MOODWAVE_WEBHOOK_NETWORKS" in clinic.contacts.test(refused).detail
    with pytest.raises(MoodwaveError, match="private network"):
        clinic.add(hook.url)
    assert [message.text.split()[-1] for message in hook.received] == [f"{PUBLIC}/alerts"]


def test_the_rule_of_reach_sees_through_ipv6_and_wants_tls_on_the_internet():
    """Only arithmetic on addresses: nothing is looked up or sent."""
    for private in ("10.1.2.3", "169.254.7.7", "100.64.0.1", "::1", "fd00::1", "64:ff9b::a01:203"):
        with pytest.raises(MoodwaveError, match="private"):
            addresses.check_reach(ip_address(private), True, Settings())
    addresses.check_reach(
        ip_address("::ffff:10.1.2.3"), False, Settings(webhook_networks="10.0.0.0/8")
    )
    addresses.check_reach(public := ip_address("2600::1"), True, Settings())
    with pytest.raises(MoodwaveError, match="https://"):
        addresses.check_reach(public, False, Settings())


@pytest.mark.parametrize(
    ("address", "channel"),
    [
        ("o'neil+duty@clinic.example", "E-mail"),
        ("https://pager.example/in?key=1&template=x", "Webhook"),
        ("jsons://pager.example/in?+Authorization=Bearer%20x", "Webhook"),
        ("https://hooks.slack.com/services/T000/B000/XXXX", "Slack"),
        ("https://ntfy.sh/topic", "ntfy"),
        (f"pover://{'u' * 30}@{'t' * 30}?priority=emergency", "Pushover"),
        (
            "https://x.westeurope.logic.azure.com:443/workflows/abc/triggers/manual/paths/invoke"
            "?api-version=2016-06-01&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=abc",
            "Teams",
        ),
    ],
)
def test_addresses_are_known_as_their_services_give_them(address, channel):
    assert addresses.channel_of(address, Settings()) == channel


@pytest.mark.parametrize(
    "address",
    [
        *(f"{scheme}://{SECRET}" for scheme in ("file", "macosx", "dbus", "syslog", "mailto")),
        *(
            f"slack://T000/B000/{SECRET}?{option}=card.json"
            for option in ("template", "TEMPLATE", "%74emplate", "to=x;template")
        ),
        f"https://hooks.slack.com/services/T000/B000/{SECRET}?template=card.json",
        f"ntfy://{SECRET}?attach=card.json",
        f"jsons://pager.example/{SECRET}?verify=no",
        f"jsons://pager.example/{SECRET}?redirect=yes",
        f"jsons://pager.example/{SECRET}?:message=",
        f"jsons://pager.example/{SECRET} dbus://",
        f"https://pager.example:port/{SECRET}",
        f"https:///{SECRET}",
        f"slack://{SECRET}",
        f"{SECRET}@clinic.example, b@clinic.example",
        f"{SECRET}@clinic.example\nBcc: b@clinic.example",
        SECRET,
        "",
    ],
)
def test_an_unsuitable_address_is_refused_without_being_quoted(address):
    with pytest.raises(MoodwaveError) as refusal:
        addresses.channel_of(address, Settings())
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "value", "named"),
    [
        ("SMTP_HOST", "mail.example", "SMTP_FROM"),
        ("SMTP_HOST", "smtp://mail.example:587", "SMTP_HOST"),
        ("PUBLIC_URL", "trial.example", "PUBLIC_URL"),
        ("WEBHOOK_NETWORKS", "intranet", "WEBHOOK_NETWORKS"),
    ],
)
def test_a_wrong_setting_is_named(monkeypatch, name, value, named):
    monkeypatch.setenv(f"MOODWAVE_{name}", value)
    with pytest.raises(MoodwaveError, match=f"MOODWAVE_{named}"):
        load_settings()
