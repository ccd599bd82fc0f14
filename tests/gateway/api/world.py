"""Sites with something of everything. Each id holds its site's name, so a leak is easy to see."""

from datetime import UTC, datetime, time, timedelta

import httpx

from moodwave.events import Refusal, encode_json
from moodwave.events.eeg import Markers
from moodwave.events.fusion import Alert, DailyMarker, DailyRecord, Driver, SleepPeriod
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodSummary
from moodwave.events.reports import Phq9
from moodwave.ops.admission import admit
from moodwave.ops.alerts import Alerts
from moodwave.ops.credentials import Credentials
from moodwave.ops.crisis_lines import add_line
from moodwave.ops.trial import Trial
from moodwave.ops.users import NewUser, Users
from moodwave.storage import contacts
from moodwave.storage.fusion import put_daily_records
from moodwave.storage.identity import REVIEWS, Review
from moodwave.storage.refusals import file_refusals
from moodwave.streaming.in_process import InProcess
from moodwave.trial import requests
from moodwave.trial.contacts import EMAIL, Contact
from moodwave.trial.crisis_lines import NewCrisisLine
from tests.support.chunks import chunk

MARKUP = """</textarea>"'><x-injected onclick="x">{{7*7}}"""
REPORTS = {}
"""The id of each participant's PHQ-9."""


def noon(day):
    return datetime.combine(day, time(12), UTC)


def daily_record(site, participant, day, text="words", **fields):
    marker = DailyMarker(value=7.0, baseline=7.5, spread=0.4)
    driver = Driver(rule=text, says=text, points=2, markers=(text,), evidence=text)
    defaults = {
        "id": f"{participant}/{day}/{fields.get('revision', 1)}",
        "algorithm": text,
        "time_zone": "UTC",
        "revision": 1,
        "closed": True,
        "status": "assessed",
        "level": "high",
        "confidence": 0.8,
        "summary": text,
        "points": 2,
        "drivers": (driver,),
        "sustained": False,
        "present": ("eeg", "heart", "activity", "diary"),
        "missing": (),
        "markers": {"sleep.asleep_h": marker, text: marker},
        "recordings": (),
        "sleep": SleepPeriod(start=noon(day) - timedelta(hours=13), end=noon(day)),
        "rules": text,
        "clinically_validated": False,
    }
    return DailyRecord(
        site=site, participant=participant, day=day, time=noon(day), **defaults | fields
    )


def summary(site, participant, start, quality=90.0):
    return MoodSummary(
        id=f"{participant}/{start}",
        site=site,
        participant=participant,
        time=start + timedelta(seconds=90),
        algorithm="test",
        recording=f"rec-{start:%m%d%H}",
        recorded_by=f"{participant}-band",
        markers=Markers(),
        start=start,
        channels=(MARKUP[:32],),
        montage="Cz",
        duration_s=90,
        epochs=44,
        good_epochs=40,
        usable_share=40 / 44,
        quality=quality,
        baseline_recordings=0,
        entered_baseline=False,
    )


def alert(site, participant, day, text="words", id=None):
    return Alert(
        id=id or f"{participant}-alert",
        site=site,
        participant=participant,
        time=noon(day),
        algorithm="test",
        kind="worsening",
        day=day,
        level="high",
        summary=text,
        drivers=(),
    )


def identity(when, final, site="s", device="d", participant=None):
    return Identity(
        id=f"{when}/{final}",
        site=site,
        device=device,
        participant=participant,
        time=when,
        algorithm="test",
        recording="rec",
        recording_start=when,
        verdict="not_sure",
        basis="assignment",
        held=False,
        mismatch=False,
        final=final,
        reason="words",
        epochs=1,
    )


def add_site(connections, site, text=MARKUP):
    """SITE-ann and SITE-bob each have a band. Every free text is `text`."""
    store, registry = connections.store, connections.registry
    trial, users = Trial(store, registry, "admin"), Users(store, registry, "admin")
    trial.add_study(requests.NewStudy(id=f"{site}-study", title=text))
    trial.add_site(requests.NewSite(id=site, study=f"{site}-study", title=text, time_zone="UTC"))
    for role in ("coordinator", "researcher"):
        users.add(NewUser(id=f"{site}-{role}", role=role, site=site))
        users.add(NewUser(id=f"{site}-study-{role}", role=role, study=f"{site}-study"))
    add_line(trial, site, NewCrisisLine(name=text, phone="555 0100"))
    credentials = Credentials(connections, "admin")
    credentials.for_consumer(requests.NewConsumer(name=f"{site}-consumer", site=site))
    duty = {"name": text, "channel": EMAIL, "email": "duty@clinic.example", "digest": False}
    contact = Contact(id=f"{site}-contact", site=site, position=1, **duty)
    contacts.add(store.database, contact, contact.email)  # there is no mail server to send through
    for who in (f"{site}-ann", f"{site}-bob"):
        consent = {"consented_at": "2020-01-01", "consent_version": text}
        trial.enrol(requests.NewParticipant(id=who, site=site, **consent))
        trial.add_device(requests.NewDevice(id=f"{who}-band", site=site, model=text))
        trial.assign(f"{who}-band", requests.NewAssignment(participant=who, reason=text))
        credentials.for_devices([f"{who}-band"])
        users.of_participant(who)
        _add_results(connections, site, who, text)


def _add_results(connections, site, who, text):
    store, device = connections.store, f"{who}-band"
    day = datetime.now(UTC).date() - timedelta(days=1)
    record = daily_record(site, who, day, text, present=("eeg",), missing=(text,))
    put_daily_records(store, [record])
    answers = encode_json(Phq9(time=noon(day), answers=(2,) * 9))
    [report] = admit(connections.registry, site, device, "report", answers, datetime.now(UTC))
    REPORTS[who] = report.id
    events = [
        summary(site, who, noon(day), quality=40.0),
        alert(site, who, day, text),
        alert(site, who, day, text, id=f"{who}-old-alert"),
        report,
    ]
    InProcess(["views"], connections.context()).send(events)
    Alerts(store, "admin").close(f"{who}-old-alert", "other", text)
    review = Review(
        kind="held",
        site=site,
        device=device,
        recording=f"{who}-held",
        start=noon(day),
        duration_s=90,
        reason=text,
        participant=None,
        candidates=(who,),
    )
    store.put(REVIEWS, f"{device}/{who}-held", review, group=site)
    letter = Refusal(
        id=f"{who}-letter",
        site=site,
        device=device,
        time=noon(day),
        service=text,
        source=f"moodwave/v1/{site}/{device}/up/eeg",
        reason=text,
        payload=encode_json(chunk(channels=(text[:32],))),
    )
    file_refusals(store, [letter])


def client(stack, user=None, **options):
    """An HTTP client with a user's API token, or with none."""
    connections, headers = stack.connections, options.pop("headers", {})
    if user:
        users = Users(connections.store, connections.registry, "test")
        headers["Authorization"] = f"Bearer {users.token(users.find(user), timedelta(days=1))}"
    return httpx.Client(
        base_url=stack.http_url,
        headers=headers,
        timeout=60,
        trust_env=False,
        verify=_TLS,
        **options,
    )


_TLS = httpx.create_ssl_context()  # unused, but making one for each client is slow
