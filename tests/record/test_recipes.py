"""Whose data is this? Mistakes that happen in a trial, made and put right as its users would."""

import pytest

from moodwave.events.reports import Diary, Phq9
from tests.support.sites import eventually

pytestmark = pytest.mark.together


def test_a_report_that_is_two_months_late_joins_its_day(site):
    site.give(site.a)
    site.upload(Diary(time=site.ago(60, 9), mood=4))

    def filed(markers):
        assert set(site.days(site.a).get(site.day(60), {}).get("markers", ())) >= markers

    eventually(lambda: filed({"diary.mood"}))
    site.upload(Phq9(time=site.ago(60, 10), answers=(1,) * 8 + (0,)))
    eventually(lambda: filed({"diary.mood", "phq9.total"}))

    @eventually
    def exported_and_fed():
        assert len(site.tables(site.a).get("report.phq9", ())) == 1
        assert site.fed(site.a)
