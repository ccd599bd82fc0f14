from datetime import timedelta
from itertools import pairwise
from statistics import fmean

import numpy as np

from moodwave.events.neurofeedback import NeurofeedbackMode, StressLevel
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage.neurofeedback import practising
from moodwave.streaming.in_process import InProcess
from tests.support.chunks import START, cut
from tests.support.listening import of


def start(on=True):
    run = InProcess(["denoise", "neurofeedback"], now=START)
    run.send([NeurofeedbackMode(site="site", device="dev", time=START, on=on)])
    return run


def chunks(*parts, size=256):
    eeg = SimulatedEeg(channels=("Fp1", "Fp2"))
    samples = np.hstack([eeg.read(256 * seconds, **state) for seconds, state in parts])
    return cut(samples, [size], channels=eeg.channels)


def test_each_second_of_signal_brings_one_level_as_it_arrives():
    run = start()
    answers = [of(StressLevel, run.send([chunk])) for chunk in chunks((20, {}))]
    assert [len(answer) for answer in answers[4:-1]] == [1] * 15
    times = [level.time for answer in answers for level in answer]
    assert {after - before for before, after in pairwise(times)} == {timedelta(seconds=1)}


def test_the_level_and_the_tone_follow_arousal_however_the_signal_is_chunked():
    parts = (20, {}), (20, {"arousal": 1}), (20, {"arousal": -1})
    levels = of(StressLevel, start().send(chunks(*parts)))
    assert levels[5].level is None
    assert fmean(stress.level for stress in levels[30:40]) > 70
    assert fmean(stress.level for stress in levels[50:]) < 30
    assert levels[38].tone_hz > 440 > levels[58].tone_hz
    other = of(StressLevel, start().send(chunks(*parts, size=700)))
    assert [stress.level for stress in other] == [stress.level for stress in levels]


def test_a_headband_off_the_head_gives_no_level():
    last = of(StressLevel, start().send(chunks((20, {}), (10, {"fit": "off_head"}))))[-1]
    assert (last.level, last.tone_hz) == (None, None)
    assert "no clean signal" in last.reason


def test_nothing_is_sent_outside_the_mode_which_ends_by_itself():
    assert of(StressLevel, start(on=False).send(chunks((10, {})))) == []
    run = start()
    assert practising(run.context.registry) == {"dev"}
    run.advance(START + timedelta(minutes=3))
    assert practising(run.context.registry) == set()
