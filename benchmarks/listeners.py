"""The playlist service on simulated listeners, against favourites-shuffle and the iso path alone.

    python -m benchmarks.listeners [--listeners 40] [--seed 1] [--goal lift]

This is a simulation, and no clinical evidence.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count, cycle
from typing import Any, NamedTuple

import numpy as np

from moodwave.events import Array, Event, derive_id
from moodwave.events.eeg import Markers
from moodwave.events.mood import MoodEstimate
from moodwave.events.music import (
    Effect,
    Goal,
    LibraryEdit,
    Listen,
    PlayerReport,
    Playlist,
    PlaylistRequest,
    Track,
)
from moodwave.music.effect import effect_of
from moodwave.music.listening import EPOCH_STEP_S
from moodwave.simulation.listeners import (
    RESPONSES,
    Response,
    SimulatedListener,
    simulated_catalogue,
)
from moodwave.storage.catalogue import change_catalogue
from moodwave.streaming.stage import Context, Stage, load_stage

SESSIONS = 10
SESSION_EPOCHS = 20 * 60 // EPOCH_STEP_S
SKIP_AFTER_S = 14
TRACKS, ARTISTS = 500, 40
POLICIES = ("shuffle", "iso", "learn")
_FIRST_DAY = datetime(2026, 3, 1, 9, tzinfo=UTC)


class Course(NamedTuple):
    """How one listener's sessions went."""

    gains: list[float]
    effect: Effect
    causes: Counter[str]


class Client:
    """A player and a headband, wired straight to the real stage."""

    def __init__(self, stage: Stage[Any], participant: str) -> None:
        self._stage, self._state, self._participant = stage, stage.state_type(), participant
        self._numbers = count()
        self.now = _FIRST_DAY
        self.queue: list[Track] = []
        self.listens: list[Listen] = []
        self.causes: Counter[str] = Counter()

    def send(self, event: Event) -> bool:
        """Returns whether what is playing must give way."""
        event.id = derive_id(self._participant, next(self._numbers))
        event.participant, event.time, interrupt = self._participant, self.now, False
        for result in self._stage.handle(self._state, event):
            if isinstance(result, Playlist):
                self.queue, interrupt = [entry.track for entry in result.tracks], result.interrupt
                self.causes["cut_short" if result.cause == "worse" else result.cause] += 1
            elif isinstance(result, Listen):
                self.listens.append(result)
        return interrupt


def estimates(listener: SimulatedListener, session: int) -> Iterator[MoodEstimate]:
    listener.begin(session)
    for index in range(SESSION_EPOCHS):
        valence, arousal = listener.live_epoch()
        yield MoodEstimate(
            device="headband",
            algorithm="simulated",
            recording=f"session-{session}",
            recorded_by="headband",
            recording_start=_FIRST_DAY + timedelta(days=session),
            markers=Markers(),
            valence=valence if index > 1 else None,
            arousal=arousal if index > 1 else None,
            index=index,
            offset_s=index * EPOCH_STEP_S,
            good=True,
        )


def shuffled_course(listener: SimulatedListener, seed: int) -> Course:
    """The favourites in a random order, round and round."""
    order = np.random.default_rng(seed).permutation(len(listener.favourites))
    tracks, gains = cycle([listener.favourites[row] for row in order]), []
    for session in range(SESSIONS):
        left_s = total = 0.0
        for _ in estimates(listener, session):
            if left_s <= 0:
                track = next(tracks)
                left_s = SKIP_AFTER_S if listener.hear(track) else track.duration_s or 0
            left_s, total = left_s - EPOCH_STEP_S, total + listener.gain
        gains.append(total / SESSION_EPOCHS)
    return Course(gains, "too_early", Counter())


def guided_course(listener: SimulatedListener, client: Client, goal: Goal) -> Course:
    for track in listener.favourites:
        client.send(LibraryEdit(track=track.id, standing="favourite"))
    client.send(PlaylistRequest(goal=goal))
    gains = [_guided_session(listener, client, session) for session in range(SESSIONS)]
    return Course(gains, effect_of(client.listens, goal), client.causes)


def _guided_session(listener: SimulatedListener, client: Client, session: int) -> float:
    track, skips, left_s, total = None, False, 0.0, 0.0
    for estimate in estimates(listener, session):
        client.now = estimate.recording_start + timedelta(seconds=estimate.offset_s)
        if (client.send(estimate) or left_s <= 0) and estimate.index > 1:
            if track and left_s <= 0:
                client.send(PlayerReport(action="skipped" if skips else "finished", track=track.id))
            track = client.queue.pop(0)
            client.send(PlayerReport(action="playing", track=track.id))
            skips = listener.hear(track)
            left_s = SKIP_AFTER_S if skips else track.duration_s or 0
        left_s, total = left_s - EPOCH_STEP_S, total + listener.gain
    if track:
        client.send(PlayerReport(action="stopped", track=track.id))
    return total / SESSION_EPOCHS


def run(response: Response, policy: str, listeners: int, seed: int, goal: Goal) -> list[Course]:
    """People join one study in turn, so the first has no cohort to start from."""
    catalogue = simulated_catalogue(TRACKS, ARTISTS, seed)
    seeds = [1000 * seed + number for number in range(listeners)]
    people = {number: SimulatedListener(response, catalogue, number, goal) for number in seeds}
    if policy == "shuffle":
        return [shuffled_course(person, number) for number, person in people.items()]
    context = Context(options={"playlist_policy": policy})
    change_catalogue(context.store, catalogue)
    stage = load_stage("playlist")(context)
    return [
        guided_course(who, Client(stage, f"p-{number}"), goal) for number, who in people.items()
    ]


def _interval(values: Array) -> str:
    low, high = np.quantile(values, [0.025, 0.975])
    return f"({low:.2f} to {high:.2f})"


def _row(response: Response, courses: dict[str, list[Course]]) -> str:
    found = sum(course.effect == "found" for course in courses["learn"])
    cut = sum(course.causes["cut_short"] for course in courses["learn"]) / len(courses["learn"])
    ending = f"effect found in {found} of {len(courses['learn'])}; "
    ending += f"{cut / SESSIONS:.2f} tracks a session cut short"
    if response == "none":
        return f"{response}: {ending}"
    shuffle, iso, learn = (np.array([c.gains[-1] for c in courses[policy]]) for policy in POLICIES)
    first = np.mean([course.gains[0] for course in courses["learn"]])
    draws = np.random.default_rng(0).integers(len(learn), size=(2000, len(learn)))
    ratios = learn[draws].mean(axis=1) / shuffle[draws].mean(axis=1)
    return (
        f"{response}: shuffle {shuffle.mean():.2f}, iso {iso.mean():.2f}, learner "
        f"{learn.mean():.2f} (first session {first:.2f}); "
        f"{learn.mean() / shuffle.mean():.2f} times shuffle {_interval(ratios)}; "
        f"over iso {(learn - iso).mean():+.2f} {_interval((learn - iso)[draws].mean(axis=1))}; "
        f"{ending}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listeners", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--goal", choices=["lift", "calm"], default="lift")
    parser.add_argument("--response", choices=RESPONSES, action="append")
    given = parser.parse_args()
    print(
        f"Simulated listeners. Mean mood gained over silence in session {SESSIONS}, 95% intervals."
    )
    for response in given.response or RESPONSES:
        courses = {
            policy: run(response, policy, given.listeners, given.seed, given.goal)
            for policy in (POLICIES[-1:] if response == "none" else POLICIES)
        }
        print(_row(response, courses), flush=True)


if __name__ == "__main__":
    main()
