from datetime import date, timedelta

import numpy as np

from moodwave.eeg.identity.subsample import EpochSubsample
from moodwave.storage.store import Store
from moodwave.storage.templates import COHORT_SIZE, Templates
from tests.support.chunks import START

DAY = date(2026, 3, 1)


def learn(templates, person, day):
    evidence = EpochSubsample()
    evidence.extend(np.random.default_rng([person, day]).normal(size=(3, 4)))
    templates.learn(f"p-{person:02}", START + timedelta(days=day), evidence)


def site_of(people):
    templates = Templates(Store(), "site", "features/1", ["Cz"])
    for person in range(people):
        learn(templates, person, 0)
    return templates


def test_a_large_site_keeps_its_cohort_for_the_day_and_the_candidate_is_up_to_date():
    templates = site_of(2 * COHORT_SIZE + 1)
    before = templates.gallery(["p-48"], DAY)
    learn(templates, 0, 1)
    learn(templates, 48, 1)
    after = templates.gallery(["p-48"], DAY)
    assert (len(after["p-00"]), len(after["p-48"])) == (1, 2)
    assert after.keys() == before.keys()
    assert len(templates.gallery(["p-48"], DAY + timedelta(days=1))["p-00"]) == 2


def test_candidates_always_get_a_full_cohort_of_other_people():
    for people in (COHORT_SIZE + 2, 2 * COHORT_SIZE):
        templates = site_of(people)
        for candidates in (["p-00"], ["p-25"], ["p-00", "p-25"]):
            assert len(templates.gallery(candidates, DAY).keys() - set(candidates)) == COHORT_SIZE
