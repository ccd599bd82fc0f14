"""A small simulated trial. It runs on release 1's code only: see `make_release_1.py`.

It leaves a data folder, a backup taken while running, and `expected.json`: the secrets, the uploads
and what release 1 itself exported and answered.
"""

import base64
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
from snapshots import FORMATS, call, digests, public_names

from moodwave.device import Credential, Link
from moodwave.events import EegChunk, encode
from moodwave.events.activity import CountsChunk
from moodwave.events.cardiac import EcgChunk, RrChunk
from moodwave.events.music import LibraryEdit, Track
from moodwave.events.reports import Diary, Phq9
from moodwave.music.pieces import PIECES
from moodwave.records import access, catalogue
from moodwave.runtime import Erasure, Table
from moodwave.runtime.settings import Settings
from moodwave.runtime.slots import Slot
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_ecg, simulate_rr
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.stack import Stack
from moodwave_services.fusion.ledger import EVIDENCE, Ledger

PEOPLE = ANNA, BEN, CARA, GONE = "p-anna", "p-ben", "p-cara", "p-gone"
KITS = {
    "kit-anna": [ANNA],
    "kit-ben": [BEN],
    "kit-shared": [BEN, CARA],
    "kit-with-gone": [CARA, GONE],
    "kit-gone": [GONE],
    "kit-spare": [],
}
PASSWORD = "a simulated password"
AGES = timedelta(days=365 * 50)
"""Every expiry is put off by this much, so that the result does not change as it gets older."""


def at(day, hour=9):
    return datetime(2026, 3, day, hour, tzinfo=UTC)


def eeg(wearer, name, start, seconds=8, parts=1, claim=None):
    samples = SimulatedEeg(wearer, ("Cz", "F3"), 128, seed=start.day).read(128 * seconds).round()
    return [
        EegChunk(
            participant=claim,
            recording=name,
            start=start,
            first_sample=n * block.shape[1],
            final=n == parts - 1,
            rate_hz=128,
            channels=("Cz", "F3"),
            samples_uv=block.astype(np.float32),
        )
        for n, block in enumerate(np.split(samples, parts, axis=1))
    ]


def whole(kind, name, start, **fields):
    return kind(recording=name, start=start, first_sample=0, final=True, **fields)


class Trial:
    def __init__(self, stack):
        self.stack, self.store = stack, stack.connections.store
        self.token = access.grant(self.store, access.first_administrator(self.store), "token", AGES)
        self.credentials, self.kept = {}, []

    def call(self, route, body=None):
        return call(self.stack.http_url, self.token, route, body)

    def settle(self):
        while not self.stack.is_idle():
            time.sleep(0.2)

    def send(self, kit, *uploads):
        def note(ack, kind, payload):
            if ack.status == "kept":
                self.kept.append([kit, kind, base64.b64encode(payload).decode()])

        with Link(Credential(**self.credentials[kit])) as link:
            for upload in uploads:
                sent = upload if isinstance(upload, tuple) else (upload.uplink, encode(upload))
                link.send(*sent, on_answer=lambda ack, sent=sent: note(ack, *sent))
            link.flush()
        self.settle()

    def set_up(self):
        self.call("studies", {"id": "optimi", "title": "Simulated"})
        self.call("sites", {"id": "zurich", "study": "optimi", "time_zone": "Europe/Zurich"})
        for person in PEOPLE:
            consent = {"consented_at": "2026-03-01", "consent_version": "v2"}
            self.call("participants", {"id": person, "site": "zurich", **consent})
        for kit, people in KITS.items():
            self.call("devices", {"id": kit, "site": "zurich", "model": "simulated"})
            self.credentials[kit] = self.call(f"devices/{kit}/credential", {})
            for person in people:
                planned = {"end": "2090-01-01"} if kit == "kit-gone" else {}
                self.call(f"devices/{kit}/assignments", {"participant": person, **planned})
        self.credentials["feed"] = self.call("consumers", {"name": "clinic", "site": "zurich"})
        self.call("users", {"id": "nurse", "role": "coordinator", "site": "zurich"})
        nurse = self.store.get(access.USERS, "nurse")
        nurse = access.sign_out_everywhere(self.store, nurse, access.hash_password(PASSWORD))
        self.call(f"participants/{ANNA}/links", {})
        self.secrets = {
            "token": self.token,
            "password": PASSWORD,
            "session": access.grant(self.store, nurse, "session", AGES),
            "link": access.grant(self.store, self.store.get(access.USERS, ANNA), "link", AGES),
        }
        track = Track(id="simulated-1", title="Simulated", valence=0.5, arousal=0.1)
        catalogue.change_catalogue(self.store, [track])
        notes = Table("plug-in-notes", dict, Erasure.BY_FIELD)
        self.store.put(notes, "a", {"participant": ANNA, "text": "anna's note"}, group="g:1")
        self.store.put_many(notes, {"b": {"participant": BEN}}, group="brief", keep_s=3600)

    def record(self):
        counts = simulate_counts(at(2, 0), 2 * 1440).astype(np.float32)
        ecg_mv = simulate_ecg(simulate_rr(70), 128).round(2).astype(np.float32)
        self.send(
            "kit-anna",
            *eeg(ANNA, "day-2", at(2), 40, parts=4),
            whole(EcgChunk, "day-2", at(2), rate_hz=128, samples_mv=ecg_mv),
            whole(CountsChunk, "day-2", at(2, 0), rate_hz=1 / 60, counts=counts),
            whole(RrChunk, "night", at(3, 1), rr_ms=simulate_rr(320).round().astype(np.float32)),
            Diary(time=at(2), mood=6),
            Diary(time=at(2, 18), mood=3, participant=ANNA),
            Phq9(time=at(3), answers=(1,) * 9),
            LibraryEdit(time=at(3), track=next(iter(PIECES)), standing="favourite"),
        )
        self.send("kit-anna", *eeg("p-stranger", "flagged", at(4), 40))
        self.call(
            f"participants/{BEN}/reports",
            {"type": "report.phq9", "time": at(3).isoformat(), "answers": [2] * 9},
        )
        first, rest = eeg(BEN, "walk", at(4), 16, parts=2)
        self.send("kit-ben", first)
        self.give_up_on("kit-ben/walk")
        self.send("kit-ben", rest, *eeg(BEN, "walk.2", at(5)), *eeg(BEN, "twice", at(6)))
        self.send("kit-ben", *eeg(BEN, "twice", at(7)))
        self.send("kit-shared", *eeg(BEN, "held", at(8)), *eeg(CARA, "named", at(9)))
        self.call("devices/kit-shared/recordings/named/assignment", {"participant": CARA})
        self.send(
            "kit-shared", Diary(time=at(9), mood=5), Diary(time=at(9), mood=7, participant=CARA)
        )
        with_tenth = {"type": "report.phq9", "time": at(9).isoformat(), "answers": [1] * 10}
        self.send("kit-shared", ("report", json.dumps(with_tenth).encode()))
        self.send("kit-spare", Diary(time=at(10), mood=1), Diary(time=at(12), mood=2))
        spell = {"participant": CARA, "start": "2026-03-10", "end": "2026-03-10"}
        self.call("devices/kit-spare/assignments", spell)
        time.sleep(0.5)
        assert self.call("devices/kit-spare/dead-letters/replay", {})["replayed"] == 1
        [alert] = (a for a in self.call("alerts")["items"] if a["participant"] == ANNA)
        self.call(f"alerts/{alert['alert']['id']}/acknowledgement", {"note": "Rang her."})

    def give_up_on(self, key):
        """As if the device had been silent for a quarter of an hour."""
        redis = self.stack.connections.redis
        slot = msgspec.msgpack.decode(redis.get(f"mw:state:denoise:{key}"), type=Slot)
        slot.wake_at = time.time()
        redis.set(f"mw:state:denoise:{key}", msgspec.msgpack.encode(slot), keepttl=True)
        redis.zadd("mw:timers:denoise:0", {key: slot.wake_at})
        self.settle()

    def erase_one(self):
        kept = list(self.kept)
        refused = {"type": "report.diary", "time": at(5).isoformat(), "left": "gone-words"}
        self.send("kit-gone", *eeg(GONE, "own", at(2)), Diary(time=at(2), mood=2))
        self.send(
            "kit-with-gone",
            *eeg(GONE, "session.1", at(3), claim=GONE),
            *eeg(GONE, "unclaimed", at(4)),
            ("report", json.dumps(refused | {"participant": GONE}).encode()),
            ("report", json.dumps(refused).encode()),
        )
        self.call(f"participants/{GONE}/erasure", {"confirm": GONE})
        self.erased, self.kept = self.kept[len(kept) :], kept
        self.settle()

    def expire_a_day(self):
        """As fusion did after sixty days."""
        before = self.store.get(EVIDENCE, "2026-03-02", group=ANNA)
        Ledger(self.store, ANNA).expire([date(2026, 3, 2)])
        return base64.b64encode(encode(before)).decode()

    def leave_some_on_the_bus(self):
        self.stack.stop_services(["archive"])
        self.stack.services.remove("archive")
        del self.stack._stage_inputs
        self.send("kit-ben", *eeg(BEN, "latest", at(11)), Diary(time=at(11), mood=8))

    def put_off_expiry(self):
        redis = self.stack.connections.redis
        for key in redis.scan_iter("mw:*"):
            if 0 < (left_s := redis.ttl(key)) < AGES.total_seconds() / 2:
                redis.expire(key, left_s + int(AGES.total_seconds()))
        while redis.info("persistence")["aof_rewrite_in_progress"]:
            time.sleep(0.1)
        redis.bgrewriteaof()
        time.sleep(2)

    def answers(self):
        routes = ["studies", "sites", "participants", "devices", "users", "consumers", "alerts"]
        routes += ["reviews", "dead-letters", "sites/zurich/device-status", "audit?limit=200"]
        routes += ["music/tracks"]
        routes += [f"devices/{kit}/assignments" for kit in KITS]
        for person in (ANNA, BEN, CARA):
            kinds = ("days", "recordings", "reports", "assignments")
            routes += [f"participants/{person}/{kind}" for kind in kinds]
        return {route: self.call(route) for route in routes}


def moodwave(folder, *args):
    command = [sys.executable, "-m", "moodwave", *map(str, args)]
    subprocess.run(command, env=os.environ | {"MOODWAVE_DATA_DIR": str(folder)}, check=True)


def main(made, scratch):
    folder = scratch / "data"
    settings = Settings(data_dir=folder, http_port=0, mqtt_port=0)
    with Stack(settings) as stack:
        trial = Trial(stack)
        trial.set_up()
        trial.record()
        trial.erase_one()
        evidence = trial.expire_a_day()
        trial.leave_some_on_the_bus()
        answers = trial.answers()
        trial.put_off_expiry()
        moodwave(folder, "archive", "backup", scratch / "backup.tar")
    local = ("logs", "lock", "valkey.conf")  # these name the machine, and are made at every start
    shutil.copytree(folder, made / "folder", ignore=shutil.ignore_patterns(*local))
    with tarfile.open(scratch / "backup.tar") as tar:
        assert not any(name.endswith(local) for name in tar.getnames())
    shutil.copy(scratch / "backup.tar", made)
    with Stack(settings, services=["archive"]) as stack:
        while not stack.is_idle():
            time.sleep(0.2)
        for name in FORMATS:
            moodwave(folder, "export", scratch / name, "--format", name)
    expected = {
        "secrets": trial.secrets,
        "credentials": trial.credentials,
        "kept": trial.kept,
        "erased": trial.erased,
        "expired_evidence": evidence,
        "answers": answers,
        "names": public_names(),
        "exports": {name: digests(scratch / name) for name in FORMATS},
    }
    (made / "expected.json").write_text(json.dumps(expected, indent=1))


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(temporary))
