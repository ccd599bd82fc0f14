"""Setting a trial up: dates, assignments, the roster and the audit log."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave import MoodwaveError
from moodwave.ops.roster import import_roster
from moodwave.ops.trial import Trial
from moodwave.storage import audit
from moodwave.storage.registry import Registry
from moodwave.storage.store import Store
from moodwave.trial import requests
from moodwave.trial.dates import read_time
from moodwave.trial.entities import Device, TakenError
from moodwave.trial.requests import NewAssignment

ZURICH = ZoneInfo("Europe/Zurich")
ROSTER = """participant,site,consented_at,device,model,start,end
p-001,zurich,2025-03-01,band-1,OPTIMI,,2025-03-29
p-002,zurich,2025-03-14,band-1,OPTIMI,,
p-002,zurich,,watch-2,Wrist,2025-03-15 09:30,
007,lanzhou,2025-03-20,,,,
,lanzhou,,spare,,,
"""


def new_trial():
    store = Store()
    trial = Trial(store, Registry(store), "tester")
    trial.add_study(requests.NewStudy(id="study"))
    for site, zone in (("zurich", "Europe/Zurich"), ("lanzhou", "Asia/Shanghai")):
        trial.add_site(requests.NewSite(id=site, study="study", time_zone=zone))
    return trial


def imported(sheet=ROSTER):
    trial = new_trial()
    import_roster(trial, sheet if isinstance(sheet, bytes) else sheet.encode())
    return trial


def set_up(trial):
    devices = trial.registry.devices()
    assigned = [trial.registry.assignments(device.id) for device in devices]
    return trial.registry.participants(), devices, assigned


def local(*parts):
    return datetime(*parts, tzinfo=ZURICH)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2025-03-01", local(2025, 3, 1)),
        ("1.3.2025", local(2025, 3, 1)),
        ("25/03/2025", local(2025, 3, 25)),
        ("March 1, 2025", local(2025, 3, 1)),
        ("2025-03-30T09:00", datetime(2025, 3, 30, 7, tzinfo=UTC)),
        ("2025-03-01T09:00:00Z", local(2025, 3, 1, 10)),
    ],
)
def test_dates_are_read_in_the_sites_time(text, expected):
    assert read_time(text, ZURICH) == expected


def test_a_date_that_could_be_two_days_is_not_guessed():
    with pytest.raises(MoodwaveError, match="could be 2025-02-01 or 2025-01-02"):
        read_time("01/02/2025", ZURICH)


@given(st.text("0123456789-/.:TZ+ ", max_size=26) | st.datetimes().map(str) | st.text())
def test_any_text_is_a_time_or_a_clear_refusal(text):
    try:
        assert 1985 <= read_time(text, ZURICH, closing=True).year <= 2200
    except MoodwaveError as error:
        assert "write it" in str(error)  # noqa: PT017


def test_a_device_that_changes_hands_is_never_both_peoples():
    registry = imported().registry
    assert registry.wearers("band-1", local(2025, 2, 28)) == []
    assert registry.wearers("band-1", local(2025, 3, 29, 23, 59)) == ["p-001"]
    assert registry.wearers("band-1", local(2025, 3, 30)) == ["p-002"]
    assert [spell.start for spell in registry.assignments("watch-2")] == [local(2025, 3, 15, 9, 30)]
    assert [who.id for who in registry.participants("lanzhou")] == ["007"]


def test_sharing_and_taking_back_leave_the_past_alone():
    trial, now = imported(), datetime.now(UTC)
    later = now + timedelta(days=30)
    trial.assign("watch-2", NewAssignment(participant="p-001"))
    trial.assign("watch-2", NewAssignment(participant="p-002", start=later.isoformat()))
    trial.take_back("watch-2", "p-002")
    assert trial.registry.wearers("watch-2", now) == ["p-001", "p-002"]
    assert trial.registry.wearers("watch-2", later + timedelta(days=1)) == ["p-001"]


def test_importing_twice_or_as_a_dry_run_changes_nothing():
    trial = new_trial()
    tried = import_roster(trial, ROSTER.encode(), dry_run=True)
    assert (tried.participants, tried.devices, tried.assignments) == (3, 3, 3)
    assert set_up(trial) == ([], [], [])
    assert import_roster(trial, ROSTER.encode()) == tried
    before = set_up(trial), list(audit.entries(trial.store))
    again = import_roster(trial, ROSTER.encode())
    assert (again.participants, again.devices, again.assignments) == (0, 0, 0)
    assert (set_up(trial), list(audit.entries(trial.store))) == before


def test_importing_again_does_not_undo_a_take_back():
    trial = imported()
    trial.take_back("band-1", "p-002")
    trial.take_back("watch-2", "p-002")
    before = set_up(trial)
    import_roster(trial, ROSTER.encode())
    assert set_up(trial) == before


@pytest.mark.parametrize(
    "saved",
    [
        ROSTER.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        ROSTER.replace("15 09", "15\xa009").encode(),
        ROSTER.replace(",", "\t").encode("utf-16"),
        f"Our roster\n\n{ROSTER.replace('consented_at', 'Consent date')}\n,,,,,,\n".encode(),
        ROSTER.replace("2025-03-29", "29.03.2025 00:00").encode(),
    ],
)
def test_a_roster_saved_another_way_gives_the_same_trial(saved):
    assert set_up(imported(saved)) == set_up(imported())


def test_every_wrong_row_is_named_and_nothing_is_imported():
    trial = new_trial()
    wrong = (
        "p 9,zurich,2025-03-01,,,,\n"
        "p-010,basel,2025-03-01,,,,\n"
        "p-011,zurich,,,,,\n"
        "p-012,zurich,2025-03-01,spare,,,\n"
        "p-013,zurich,2025-03-01,band-9,,2025-02-01,\n"
        "p-014,zurich,2150-01-01,,,,\n"
        "p-001,zurich,2025-03-02,,,,\n"
    )
    with pytest.raises(MoodwaveError) as refusal:
        import_roster(trial, (ROSTER + wrong).encode())
    causes = [
        "usable id",
        "no site",
        "needs a date",
        "taken",
        "before",
        "future",
        "another consent",
    ]
    lines = str(refusal.value).splitlines()[1:]
    for number, (line, cause) in enumerate(zip(lines, causes, strict=True), 7):
        assert line.startswith(f"line {number}: ")
        assert cause in line
    assert set_up(trial) == ([], [], [])


def test_a_pseudonym_in_another_case_is_not_taken_for_a_second_person():
    with pytest.raises(MoodwaveError, match="line 2: P-001 differs from another participant"):
        import_roster(imported(), b"participant,consent\nP-001,2025-03-01\n", "zurich")


def test_a_column_of_names_is_passed_over_with_a_warning():
    trial = new_trial()
    sheet = b"pseudonym,full name,consent\np-001,Some Body,2025-03-01\n"
    assert "full name" in import_roster(trial, sheet, "zurich").warnings[0]
    assert "Some Body" not in str([set_up(trial), *audit.entries(trial.store)])


def test_nothing_moves_to_another_site():
    with pytest.raises(TakenError):
        imported().registry.put_device(Device(id="band-1", site="lanzhou"))


def test_a_change_keeps_the_other_settings_and_is_audited():
    trial = new_trial()
    changed = trial.change_site("zurich", requests.SiteChange(mains_hz=50))
    assert (changed.time_zone, changed.mains_hz) == ("Europe/Zurich", 50)
    newest, first = audit.entries(trial.store, ["zurich"])
    assert (newest.actor, newest.action, newest.detail) == ("tester", "site.change", "mains_hz: 50")
    assert list(audit.entries(trial.store, ["zurich"], before=newest.id)) == [first]
