"""Enrols some people and lets everyone try to pass as each of them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from moodwave.eeg.identity import Matcher, Method
from moodwave.eeg.identity.matcher import LOOK_EVERY_EPOCHS
from moodwave.eeg.identity.subsample import MOST_EPOCHS
from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.events.identity import Verdict

FEWEST_EPOCHS = 2


class Attempt(NamedTuple):
    """One person's probe, set against one enrolled person."""

    probed: str
    claimed: str
    score: float
    verdict: Verdict
    accepted_after: float
    """The usable epochs after which the live stage would first have accepted it, or inf."""


class Enrolment:
    """Fitted on these people's enrolment alone. Anyone without usable EEG matches nothing."""

    def __init__(self, method: Method, people: Mapping[str, Array], false_accept_rate: float):
        self.people, self._rate = sorted(people), false_accept_rate
        usable = {who: people[who] for who in self.people if len(people[who]) >= FEWEST_EPOCHS}
        self._usable = list(usable)
        self.matcher = Matcher(method, usable) if Matcher.can_enrol(method, len(usable)) else None
        if self.matcher is None and len(usable) < 2:
            raise MoodwaveError(
                f"too few people have usable enrolment EEG for {method.algorithm}, "
                "as only half of them are enrolled at a time"
            )
        self._score = self.matcher.score if self.matcher else method.fit(list(usable.values()))

    def scores(self, probe: Array) -> dict[str, float]:
        found = zip(self._usable, self._score(probe).tolist(), strict=True) if len(probe) else ()
        return dict.fromkeys(self.people, -np.inf) | dict(found)

    def verdict(self, claimed: str, score: float, epochs: int, final: bool = True) -> Verdict:
        if self.matcher is None or score == -np.inf:
            return "not_sure"
        return self.matcher.decide({claimed: score}, epochs, self._rate, final).verdict

    def attempts(self, probed: str, probe: Array) -> Iterator[Attempt]:
        counts = range(LOOK_EVERY_EPOCHS, min(len(probe), MOST_EPOCHS), LOOK_EVERY_EPOCHS)
        looks = {count: self.scores(probe[:count]) for count in counts}
        for claimed, score in self.scores(probe).items():
            verdict = self.verdict(claimed, score, len(probe))
            early = (
                count
                for count, scores in looks.items()
                if self.verdict(claimed, scores[claimed], count, final=False) == "accepted"
            )
            after = next(early, len(probe) if verdict == "accepted" else np.inf)
            yield Attempt(probed, claimed, score, verdict, after)


def best_of(attempts: list[Attempt]) -> Attempt:
    return max(attempts, key=lambda attempt: attempt.score)
