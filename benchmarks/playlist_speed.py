"""The CPU time of choosing a playlist from 100,000 tracks, and of an epoch that changes nothing.

python -m benchmarks.playlist_speed
"""

import time
from collections.abc import Callable
from itertools import count

import numpy as np

from benchmarks.listeners import Client, estimates
from moodwave.events import derive_id
from moodwave.events.music import LibraryEdit, PlayerReport, PlaylistRequest
from moodwave.music.learner import REMEMBERED_LISTENS
from moodwave.simulation.listeners import SimulatedListener, simulated_catalogue
from moodwave.storage.catalogue import change_catalogue
from moodwave.streaming.message import to_message
from moodwave.streaming.stage import Context, load_stage
from moodwave.streaming.states import MemoryStates
from moodwave.streaming.worker import Worker, utc_now

TRACKS, ARTISTS = 100_000, 10_000
LIBRARY = 200
STREAMS = 500
_EPOCHS_A_TRACK = 24


def _timed_ms(action: Callable[[], object], repeats: int) -> str:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        action()
        times.append(1000 * (time.process_time() - started))
    return f"median {np.median(times):.1f} ms, 99th percentile {np.quantile(times, 0.99):.1f} ms"


def choosing() -> None:
    """The whole stage, from a request to the playlist, with its tables in memory."""
    context, tracks = Context(), simulated_catalogue(TRACKS, ARTISTS)
    change_catalogue(context.store, tracks)
    client = Client(load_stage("playlist")(context), "p-001")

    def ask() -> None:
        client.send(PlaylistRequest())

    print(f"Loading {TRACKS:,} tracks, once after each import: {_timed_ms(ask, 1)}")
    print(f"A playlist for somebody new: {_timed_ms(ask, 200)}")
    for track in tracks[:LIBRARY]:
        client.send(LibraryEdit(track=track.id, standing="favourite"))
    person = SimulatedListener("sweet_spot", tracks[:1000], 0)
    epochs = (estimate for session in count() for estimate in estimates(person, session))
    for track in tracks[LIBRARY : LIBRARY + REMEMBERED_LISTENS]:
        client.send(PlayerReport(action="playing", track=track.id))
        for _ in range(_EPOCHS_A_TRACK):
            client.send(next(epochs))
        client.send(PlayerReport(action="finished", track=track.id))
    print(f"With {len(client.listens)} listens and {LIBRARY} favourites: {_timed_ms(ask, 200)}")


def following() -> None:
    """Through the worker, so with decoding, the check for repeats and the state's round trip."""
    slots = MemoryStates()
    worker = Worker(load_stage("playlist")(Context()), slots)
    epochs = estimates(SimulatedListener("none", simulated_catalogue(100, 10), 0), 0)
    spent_s = []
    for estimate, _ in zip(epochs, range(40), strict=False):
        batch = []
        for stream in range(STREAMS):
            estimate.participant, estimate.id = f"p-{stream}", derive_id(stream, estimate.index)
            batch.append(to_message(estimate))
        started = time.process_time()
        worker.process(batch, utc_now())
        worker.checkpoint()
        spent_s.append(time.process_time() - started)
    [slot] = slots.load(["p-0"])
    print(f"A first playlist from the built-in pieces: {1000 * spent_s[0] / STREAMS:.2f} ms")
    print(f"An epoch that changes nothing: {1e6 * np.median(spent_s) / STREAMS:.0f} µs")
    print(f"State: {len(slot.state) if slot else 0} bytes")


if __name__ == "__main__":
    choosing()
    following()
