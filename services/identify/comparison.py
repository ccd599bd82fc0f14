"""Sets recordings against templates, in a way that a replay repeats."""

from msgspec import Struct

from moodwave.eeg.identity import Matcher, Method
from moodwave.eeg.identity.matcher import FEWEST_TO_ENROL, held_out_scores
from moodwave.eeg.signature import leads_of
from moodwave.events import Array
from moodwave.records.templates import COHORT_SIZE, REPLAYABLE_S, Templates
from moodwave.runtime.store import Erasure, Store, Table

from .state import Wearing

_MATCHERS_KEPT = 600
_COHORTS_KEPT = 200


class Gallery(Struct, frozen=True):
    """The templates as they stood when a recording began. Its own end may change them."""

    candidates: tuple[str, ...]
    """Everyone named in `sittings`."""
    sittings: dict[str, list[str]]


GALLERIES = Table("identity-galleries", Gallery, Erasure.BY_CANDIDATES)
"""Grouped by recording."""


class Comparison:
    def __init__(self, store: Store, method: Method) -> None:
        self._store, self._method = store, method
        self._matchers: dict[str, Matcher] = {}
        self._cohorts: dict[tuple[str, ...], Array] = {}

    def begin(self, state: Wearing) -> None:
        """Find whom the recording can be compared with."""
        self._matchers.pop(state.key, None)
        gallery = self._gallery(state)
        if Matcher.can_enrol(self._method, len(gallery)):
            state.compared = tuple(each for each in _suspects(state) if each in gallery)

    def judge(self, state: Wearing) -> None:
        """Bring the verdict up to date, and name the wearer if the EEG now does."""
        matcher = self._matcher(state) if state.compared and state.evidence.offered else None
        compared = [each for each in state.compared if matcher and each in matcher.people]
        if matcher is None or not compared:
            return
        verdict, best, state.scores, state.threshold = matcher.judge(
            state.evidence.vectors, compared, state.false_accept_rate, final=state.end is not None
        )
        if verdict == "accepted" and state.participant in (None, best):
            state.participant, state.basis = best, "eeg"
        elif verdict == "accepted":
            verdict = "rejected"
        elif state.claimed and state.participant:
            state.basis = "assignment"
        state.verdict = verdict

    def learn(self, state: Wearing) -> None:
        """Enrol from a first recording, and afterwards from confirmed ones only."""
        if state.participant is None or state.evidence.offered < FEWEST_TO_ENROL:
            return
        confirmed = state.verdict == "accepted" or state.vouched_for
        if confirmed or state.participant not in self._gallery(state):
            self._templates(state).learn(state.participant, state.start, state.evidence)

    def forget(self, state: Wearing) -> None:
        self._matchers.pop(state.key, None)

    def _templates(self, state: Wearing) -> Templates:
        leads = leads_of(state.channels).names
        return Templates(self._store, state.site, self._method.features, leads)

    def _gallery(self, state: Wearing) -> dict[str, list[str]]:
        pinned = self._store.get(GALLERIES, self._method.features, group=state.key)
        if pinned is None:
            sittings = self._templates(state).gallery(_suspects(state))
            pinned = Gallery(tuple(sittings), sittings)
            rows = {self._method.features: pinned}
            self._store.put_many(GALLERIES, rows, group=state.key, keep_s=REPLAYABLE_S)
        return pinned.sittings

    def _matcher(self, state: Wearing) -> Matcher | None:
        if state.key not in self._matchers:
            gallery = self._gallery(state)
            people = self._templates(state).vectors(gallery)
            if not Matcher.can_enrol(self._method, len(people)):
                return None
            if len(self._matchers) >= _MATCHERS_KEPT:
                del self._matchers[next(iter(self._matchers))]
            self._matchers[state.key] = Matcher(
                self._method, people, self._strangers(state, gallery, people)
            )
        return self._matchers[state.key]

    def _strangers(
        self, state: Wearing, gallery: dict[str, list[str]], people: dict[str, Array]
    ) -> Array | None:
        """A full cohort sets the threshold alone, so a large site's recordings share the work."""
        cohort = sorted(people.keys() - set(_suspects(state)))
        if len(cohort) < COHORT_SIZE:
            return None
        sittings = tuple(each for who in cohort for each in gallery[who])
        if sittings not in self._cohorts:
            if len(self._cohorts) >= _COHORTS_KEPT:
                del self._cohorts[next(iter(self._cohorts))]
            self._cohorts[sittings] = held_out_scores(self._method, [people[who] for who in cohort])
        return self._cohorts[sittings]


def _suspects(state: Wearing) -> tuple[str, ...]:
    return (state.claimed,) if state.claimed else state.candidates
