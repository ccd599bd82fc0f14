"""Joins each cleaned block to the one before, and describes the epochs of a batch together."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from moodwave.eeg.covariance import band_covariances
from moodwave.eeg.epochs import Described, describe
from moodwave.eeg.features import algorithm_of
from moodwave.events import Array, Event, derive_id, doc
from moodwave.events.eeg import CleanEeg, EegEnded, EegFeatures, Ending, Epoch, Measures
from moodwave.streaming.ordering import KEEP_S
from moodwave.streaming.stage import Context, Stage, Work
from moodwave.trial.phases import label_of


class Options(Struct):
    bands: Annotated[Literal["peng", "majoe"], doc("Whose band edges to use.")] = "peng"
    covariance: Annotated[
        bool, doc("Adds the covariances between channels to each epoch. A mood model turns it on.")
    ] = False


class FeaturesState(Struct):
    next_sample: int = 0
    ended: bool = False
    previous: tuple[Array, Array] | None = None
    """The samples and marks of the latest block, which open the next epoch."""
    samples: int = 0
    lost: int = 0
    epochs: int = 0
    usable_epochs: int = 0
    quality_sum: int = 0


class _Cut(NamedTuple):
    """An epoch that waits for its features."""

    state: FeaturesState
    block: CleanEeg
    first_half: tuple[Array, Array]
    quality: tuple[int, ...]
    results: list[Event]


class Features(Stage[FeaturesState]):
    name = "features"
    inputs = (CleanEeg,)
    outputs = (EegFeatures, EegEnded)
    state_type = FeaturesState

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        options = context.options_for(self.name, Options)
        self._bands = options.bands
        self._covariance = options.covariance or bool(context.options.get("mood_model"))
        self._algorithm = algorithm_of(self._bands)

    def state_key(self, event: CleanEeg) -> str:
        return f"{event.key}/{event.recording}"

    def keep_s(self, state: FeaturesState) -> int:
        return KEEP_S

    def handle_batch(self, batch: Sequence[Work[FeaturesState]]) -> list[list[Event]]:
        results: list[list[Event]] = [[] for _ in batch]
        alike: dict[tuple[float, tuple[str, ...]], list[_Cut]] = {}
        endings = []
        for (state, blocks), own in zip(batch, results, strict=True):
            for block in blocks:
                if state.ended or block.first_sample < state.next_sample:
                    continue
                follows = block.first_sample == state.next_sample
                if follows and state.previous and block.quality is not None:
                    cut = _Cut(state, block, state.previous, block.quality, own)
                    alike.setdefault((block.rate_hz, block.channels), []).append(cut)
                _advance(state, block)
                if block.final:
                    endings.append((state, block, own))
        for (rate_hz, channels), cuts in alike.items():
            epochs_uv, marks, readable = _stack(cuts)
            described = describe(epochs_uv, marks, readable, rate_hz, channels, self._bands)
            made = [self._features(cut, described, row) for row, cut in enumerate(cuts)]
            if self._covariance:
                covariances = band_covariances(epochs_uv, described.usable, rate_hz)
                for result, covariance_uv2 in zip(made, covariances, strict=True):
                    result.epoch.covariance_uv2 = covariance_uv2
            for cut, result in zip(cuts, made, strict=True):
                cut.results.append(result)
        for state, block, own in endings:
            own.append(self._ended(state, block))
        return results

    def _features(self, cut: _Cut, described: Described, row: int) -> EegFeatures:
        state, block, measures = cut.state, cut.block, asdict(described.measures)
        first_sample = block.first_sample - cut.first_half[0].shape[1]
        offset_s = first_sample / block.rate_hz
        phase, activity = label_of(block.phases, offset_s, block.end_sample / block.rate_hz)
        epoch = Epoch(
            algorithm=f"{block.algorithm}+{self._algorithm}",
            recording=block.recording,
            recording_start=block.start,
            index=state.epochs,
            offset_s=offset_s,
            rate_hz=block.rate_hz,
            channels=block.channels,
            usable=tuple(described.usable[row].tolist()),
            quality=cut.quality,
            markers=described.markers[row],
            measures=Measures(**{name: rows[row] for name, rows in measures.items()}),
            signature=described.signature[row],
            task=block.task,
            phase=phase,
            activity=activity,
        )
        state.epochs += 1
        state.usable_epochs += any(epoch.usable)
        state.quality_sum += sum(epoch.quality)
        return EegFeatures(
            **block.origin,
            id=derive_id("eeg.features", block.device, block.recording, first_sample),
            time=block.time_of(block.end_sample),
            epoch=epoch,
        )

    def _ended(self, state: FeaturesState, block: CleanEeg) -> EegEnded:
        scores = state.epochs * len(block.channels)
        return EegEnded(
            **block.origin,
            id=derive_id("eeg.ended", block.device, block.recording),
            time=block.time_of(block.end_sample),
            ending=Ending(
                algorithm=f"{block.algorithm}+{self._algorithm}",
                recording=block.recording,
                recording_start=block.start,
                channels=block.channels,
                duration_s=state.samples / block.rate_hz,
                lost_s=state.lost / block.rate_hz,
                epochs=state.epochs,
                usable_epochs=state.usable_epochs,
                quality=state.quality_sum / scores if scores else None,
                task=block.task,
                phases=block.phases,
            ),
        )


def _advance(state: FeaturesState, block: CleanEeg) -> None:
    state.samples += block.samples_uv.shape[1]
    state.lost += block.lost_before
    state.next_sample, state.ended = block.end_sample, block.final
    state.previous = None if block.final else (block.samples_uv, block.marks)


def _stack(cuts: list[_Cut]) -> tuple[Array, Array, Array]:
    """The samples, marks and readability of epochs with one rate and montage."""
    samples = [(cut.first_half[0], cut.block.samples_uv) for cut in cuts]
    marks = [(cut.first_half[1], cut.block.marks) for cut in cuts]
    shape = (len(cuts), len(cuts[0].quality), -1)
    return (
        np.array(samples, np.float32).swapaxes(1, 2).reshape(shape),
        np.array(marks).swapaxes(1, 2).reshape(shape),
        np.array([cut.block.readable for cut in cuts]),
    )
