import json

import pytest
from typer.testing import CliRunner

from moodwave import MoodwaveError
from moodwave.cli import app
from moodwave.events.identity import Identity
from moodwave.formats import write_edf
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage import audit
from tests.support.chunks import cut
from tests.support.stacks import enrol, watch

CHANNELS = ("Cz", "F3")


def sitting(person, seed, **how):
    return SimulatedEeg(person, CHANNELS, 128, seed).read(128 * 40, **how)


@pytest.fixture
def enrol_from(embedded_stack, tmp_path):
    def run(participant, *sittings, options=()):
        paths = [tmp_path / f"{n}.edf" for n in range(len(sittings))]
        for path, samples in zip(paths, sittings, strict=True):
            write_edf(path, samples, ("EEG Cz-LE", "EEG F3-LE"), 128)
        arguments = ["enrol", participant, *map(str, paths), "--json", *options]
        result = CliRunner().invoke(app, arguments, env=embedded_stack.env, catch_exceptions=False)
        return json.loads(result.stdout)["recordings_in_template"]

    return run


def test_a_shared_sensor_then_knows_its_wearer(embedded_stack, enrol_from):
    trial = enrol(embedded_stack, participants=2)
    for participant, person in zip(trial.participants, ("p-000", "p-001"), strict=True):
        enrol_from(participant, sitting(person, 0))
    with watch(embedded_stack, trial.site) as seen, trial.link() as link:
        link.upload(cut(sitting("p-001", 1), [1280], rate_hz=128, channels=CHANNELS))
        [identity] = seen.wait(Identity, lambda found: found.final)
    assert (identity.participant, identity.basis) == (trial.participants[1], "eeg")


def test_recordings_add_up_once_each_and_a_refusal_changes_nothing(embedded_stack, enrol_from):
    who = enrol(embedded_stack).participant
    first, second, third = (sitting("p-000", seed) for seed in range(3))
    assert enrol_from(who, first) == 1
    with pytest.raises(MoodwaveError, match=r"1\.edf has 0 usable epochs"):
        enrol_from(who, third, sitting("p-000", 3, fit="off_head"))
    with pytest.raises(MoodwaveError, match="no participant 'nobody'"):
        enrol_from("nobody", first)
    assert enrol_from(who, first, second) == 2
    assert enrol_from(who, third, options=["--replace", "--reason", "new headband"]) == 1
    log = (
        entry for entry in audit.entries(embedded_stack.connections.store) if entry.subject == who
    )
    assert [(e.action, e.old["recordings"], e.new["recordings"], e.reason) for e in log] == [
        ("template.enrol", 2, 1, "new headband"),
        ("template.enrol", 1, 2, ""),
        ("template.enrol", 0, 1, ""),
    ]
