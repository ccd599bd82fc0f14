"""Every route and page, found from the routers, so that a new one cannot go untested."""

import re
from datetime import UTC, datetime
from html.parser import HTMLParser

import pytest
import sqlalchemy as sa

from moodwave.formats.music.catalogue import read_catalogue
from moodwave.music.pieces import PIECES
from moodwave.ops.jobs import run_jobs
from moodwave.storage import schema
from moodwave_gateway.api.app import ROUTERS
from moodwave_gateway.api.routing import OPERATIONS
from tests.gateway.api.world import MARKUP, REPORTS

ROUTES = [
    (method, route.path, route.name)
    for router in ROUTERS
    for route in router.routes
    for method in route.methods
]
TRACK = next(iter(PIECES))
TABLE = b"title,valence,arousal\nAir,0.5,0.5\n"
REDIRECTS = {"leave_for_institution", "return_from_institution"}
PAGES = [r for r in ROUTES if not r[1].startswith("/api/") and r[2] not in REDIRECTS]
PUBLIC = {"sign_in", "sign_in_page", *REDIRECTS}
BEATS = b"RR (ms)\n" + b"800\n820\n" * 20
NOW = datetime.now(UTC).isoformat()
THEIR_OWN = ("send_capture", "choose_language", "remind_by_email", "remind_by_push", "stop_push")
OWN_ACCOUNT = {
    *("sign_out", "set_password", "issue_token"),
    *("begin_second_factor", "confirm_second_factor", "connect_institution"),
}
GUARDED = [route for route in ROUTES if route[2] not in PUBLIC | OWN_ACCOUNT]
LAST = (
    *("get_study_protocol", "set_status"),
    *("void_report", "take_back_device", "erase", "get_erasure", "erasure_page"),
    *("lock_study", "verify_lock", "unlock_study"),
    *("reset_participant", "reset_user", "remove_user", "remove_contact"),
)
OF_THE_ERASED = {"erase", "get_erasure", "erasure_page"}
OWN_LETTER = {"assign_dead_letter", "discard_dead_letter"}
"""Each of these takes its letter off the list."""
NOTIFIERS = {"notify_at", "times_notified", "claimed_until", "error"}
"""Columns that change by themselves, as the API tries each site's contact."""
OFFERS_ALL = "arms.all.offers = ['music', 'neurofeedback']\n[experiment]"
OWNED = ("study", "site", "participant", "device", "user", "consumer", "alert", "letter")


def ids(site, who):
    person = f"{site}-{who}"
    return {
        "study": f"{site}-study",
        "site": site,
        "participant": person,
        "device": f"{person}-band",
        "recording": f"{person}-held",
        "alert": f"{person}-alert",
        "letter": f"{person}-letter",
        "report": REPORTS[person],
        "user": f"{site}-researcher",
        "consumer": f"{site}-consumer",
        "track": TRACK,
        "export": "none",
        "number": "5550100",
        "contact": f"{site}-contact",
    }


def bodies(of):
    """A valid body for each operation that takes one, aimed at the given ids."""
    site, who = of["site"], of["participant"]
    return {
        "sign_in": {"link": "none"},
        "set_password": {"password": "a long enough password"},
        "issue_token": {},
        "begin_second_factor": {},
        "confirm_second_factor": {"set_up": "none", "code": "000000"},
        "connect_institution": {},
        "connect_user": {"subject": of["user"]},
        "add_study": {"id": f"{site}-new"},
        "change_study": {"title": "x"},
        "set_study_protocol": {"text": OFFERS_ALL},
        "screen_participant": {"id": f"{site}-eve", "site": site},
        "randomise_participant": {},
        "unblind_participant": {"reason": "x"},
        "set_status": {"status": "paused"},
        "add_site": {"id": f"{site}-new", "study": of["study"], "time_zone": "UTC"},
        "change_site": {"title": "x"},
        "add_crisis_line": {"name": "x", "phone": "555 0100"},
        "change_notifications": {"limit_minutes": 5},
        "add_contact": {"name": "x", "address": "new@clinic.example", "digest": False},
        "change_contact": {"position": 1},
        "enrol_participant": {"id": f"{site}-cy", "site": site, "consented_at": "2020-01-01"},
        "record_consent": {"consented_at": "2019-01-01"},
        "add_device": {"id": f"{site}-spare", "site": site},
        "assign_device": {"participant": who},
        "command_device": {"action": "list", "timeout_s": 0.01},
        "issue_consumer": {"name": f"{site}-new", "site": site},
        "send_report": {"type": "report.diary", "mood": 5},
        "send_capture": {"sensor": "muse", "recording": "r", "start": NOW, "packets": []},
        "choose_language": {"language": "de"},
        "remind_by_email": {},
        "remind_by_push": {"endpoint": "x", "keys": {"p256dh": "x", "auth": "x"}},
        "acknowledge_alert": {},
        "close_alert": {"outcome": "reached"},
        "reopen_alert": {},
        "assign_alert": {"participant": who},
        "assign_recording": {"participant": who},
        "void_report": {"reason": "x"},
        "assign_dead_letter": {"participant": who, "reason": "x"},
        "discard_dead_letter": {"reason": "x"},
        "export_data": {"format": "csv", "participant": who},
        "lock_study": {},
        "unlock_study": {"reason": "x"},
        "erase": {"confirm": who},
        "request_playlist": {},
        "report_playback": {"action": "playing", "track": TRACK},
        "place_track": {"standing": "favourite"},
        "order_session": {"action": "start"},
        "switch_neurofeedback": {"on": True},
        "add_user": {"id": f"{site}-new", "role": "coordinator", "site": site},
    }


def call(client, route, of, **query):
    method, path, name = route
    if name == "upload_roster":
        sheet = f"participant,site,consented_at\n{of['site']}-di,{of['site']},2020-01-01\n"
        return client.post(path, content=sheet, params=query)
    if name == "import_study_tracks":
        return client.post(path.format(**of), content=TABLE, params=query)
    if name == "attach_study_audio":
        return client.post(path.format(**of), content=b"ID3", params={"name": "air.mp3", **query})
    if name == "upload_file":
        return client.post(path.format(**of), content=BEATS, params={"name": "rr.txt", **query})
    if name == "remove_study_track":
        of = of | {"track": read_catalogue(TABLE).tracks[0].id}
    body = bodies(of)[name] if name in OPERATIONS and OPERATIONS[name].body else None
    return client.request(method, path.format(**of), json=body, params={"seconds": 0, **query})


def is_aimed(route):
    """Whether its path names something that belongs to a site or a person."""
    return any(f"{{{name}}}" in route[1] for name in OWNED)


def snapshot(stack):
    """Everything stored and published, once the jobs of earlier tests are done."""
    run_jobs(stack.connections)
    redis, database = stack.connections.redis, stack.connections.database
    streams = {name: redis.xlen(name) for name in redis.scan_iter(count=1000, _type="stream")}
    tables = set(schema.metadata.tables.values()) - {schema.installation}  # it holds a lease
    queries = {
        table.name: sa.select(*(column for column in table.c if column.name not in NOTIFIERS))
        for table in tables - {schema.deliveries}
    }
    return streams | {name: set(database.rows(query)) for name, query in queries.items()}


def test_nothing_is_open_to_someone_who_is_not_signed_in(site, as_user):
    nobody = as_user()
    for route in (route for route in ROUTES if route[2] not in PUBLIC):
        answer = call(nobody, route, ids(site, "ann"))
        if route[1].startswith("/api/"):
            assert answer.status_code == 401, route
        else:
            assert answer.headers["location"].startswith("/sign-in"), route


@pytest.mark.parametrize(
    "user", ["coordinator", "researcher", "ann", "study-coordinator", "study-researcher"]
)
def test_no_role_reads_or_changes_another_site_or_study(api_stack, new_site, as_user, user):
    home, away = new_site("home"), new_site("away")
    client, before = as_user(f"{home}-{user}"), snapshot(api_stack)
    for route in GUARDED:
        for query in ({}, {"site": away}):
            answer = call(client, route, ids(away, "ann"), **query)
            if route[2] == "upload_roster":
                assert answer.status_code in (403, 404, 422)
                continue
            assert away not in answer.text.replace(f"site={away}", ""), route
            if is_aimed(route) or route[0] != "GET":
                assert answer.status_code in (403, 404), route
    assert snapshot(api_stack) == before


def test_ids_of_two_sites_cannot_be_mixed_in_one_request(api_stack, new_site, as_user):
    home, away = new_site("home"), new_site("away")
    client, before = as_user(f"{home}-coordinator"), snapshot(api_stack)
    two_ids = ("assign_device", "take_back_device", "assign_recording")
    pairs = dict.fromkeys(two_ids, "device") | {
        "assign_dead_letter": "letter",
        "void_report": "report",
        "assign_alert": "alert",
    }
    for route in (route for route in ROUTES if route[2] in pairs):
        for foreign in (pairs[route[2]], "participant"):
            mixed = ids(home, "ann") | {foreign: ids(away, "ann")[foreign]}
            assert call(client, route, mixed).status_code in (404, 422), (route, foreign)
    for path, taken in (("participants", f"{away}-ann"), ("devices", f"{away}-ann-band")):
        consent = {"consented_at": "2020-01-01"} if path == "participants" else {}
        answer = client.post(f"/api/v1/{path}", json={"id": taken, "site": home, **consent})
        assert answer.status_code == 409
    assert snapshot(api_stack) == before


def test_a_participant_reaches_no_other_person_at_their_site(api_stack, site, as_user):
    client, before = as_user(f"{site}-ann"), snapshot(api_stack)
    for route in GUARDED:
        answer = call(client, route, ids(site, "bob"))
        assert f"{site}-bob" not in answer.text, route
        if is_aimed(route) or route[0] != "GET":
            assert answer.status_code in (403, 404), route
    assert snapshot(api_stack) == before


def test_no_level_alert_or_score_reaches_the_participant_it_is_about(site, as_user):
    client, staff = as_user(f"{site}-ann"), as_user(f"{site}-coordinator")
    told = re.compile(r'"high"|>High<|"level"|Worsening|"worsening"|moderately severe')
    reads = [route for route in ROUTES if route[0] == "GET"]
    assert sum(bool(told.search(call(staff, r, ids(site, "ann")).text)) for r in reads) >= 6
    for route in reads:
        assert not told.search(call(client, route, ids(site, "ann")).text), route


def test_a_researcher_changes_nothing(api_stack, site, as_user):
    client, before = as_user(f"{site}-researcher"), snapshot(api_stack)
    for route in ROUTES:
        if route[0] != "GET" and route[2] not in PUBLIC | OWN_ACCOUNT | {"export_data"}:
            assert call(client, route, ids(site, "ann")).status_code == 403, route
    assert snapshot(api_stack) == before


def test_the_same_requests_are_served_for_an_administrator(site, new_site, as_user):
    """So the refusals above are for who asks, and not for how the test asks."""
    client = as_user("admin")
    unmet = {"command_device": 409, "get_export": 404, "download_export": 404}  # none is there
    unmet["connect_user"] = 404  # nor is an institution
    unmet |= dict.fromkeys(THEIR_OWN, 403)
    for route in sorted(GUARDED, key=lambda r: LAST.index(r[2]) if r[2] in LAST else -1):
        at = new_site() if route[2] in OWN_LETTER else site
        answer = call(client, route, ids(at, "bob" if route[2] in OF_THE_ERASED else "ann"))
        assert answer.status_code == unmet.get(route[2]) or not answer.is_error, route


class Outline(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_markup_in_any_text_stays_text_on_every_page(site, as_user):
    showing = set()
    for user in ("admin", f"{site}-coordinator", f"{site}-ann"):
        client = as_user(user)
        for route in (route for route in ROUTES if not route[1].startswith("/api/")):
            for query in ({"site": site}, {"find": MARKUP, "after": MARKUP}, {"until": MARKUP}):
                answer = call(client, route, ids(site, "ann"), **query)
                page = Outline(answer.text)
                assert answer.status_code < 500, route
                assert "script-src 'self';" in answer.headers["content-security-policy"]
                assert "x-injected" not in page.tags, route
                for name, value in page.attributes:
                    assert not name.startswith("on"), route
                    assert name != "style", route
                    assert name not in ("src", "href") or "//" not in value, route
                if MARKUP in page.text:
                    showing.add(route[1])
    with_text = {"/", "/participants/{participant}", "/devices", "/devices/{device}", "/audit"}
    assert showing >= with_text | {"/recordings", "/dead-letters", "/enrolment", "/set-up"}
