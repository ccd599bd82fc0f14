"""Turns the cleaned seconds of one unbroken stretch into events."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from msgspec import Struct, field

from moodwave.eeg.bands import EPOCH_S, HOP_S, second_of
from moodwave.eeg.cleaning import Cleaned, Feed, Stream
from moodwave.eeg.quality import PASS_SCORE, REASONS, Quality, mains_seen
from moodwave.events import Array, EegChunk, Event, derive_id
from moodwave.events.eeg import ChannelQuality, CleanEeg, EegQuality

_QUALITY_ALGORITHM = "majoe/1"
_CHANNELS_NAMED = 3


class Stretch(Struct, kw_only=True):
    """Signal without a gap. Blocks are counted from its first sample."""

    first_sample: int
    lost_before: int
    participant: str | None
    """The first chunk decides this, so that results do not depend on batching."""
    stream: Stream = field(default_factory=Stream)
    blocks: int = 0
    held: tuple[Array, Array] | None = None
    """Samples and marks that do not yet fill a block."""
    scores: dict[int, tuple[tuple[int, ...], tuple[bool, ...]]] = field(default_factory=dict)
    """`quality` and `readable` that wait for their block, by the second at which both end."""

    @classmethod
    def opened_by(cls, chunk: EegChunk) -> Self:
        return cls(
            first_sample=chunk.first_sample,
            lost_before=chunk.lost_before,
            participant=chunk.participant,
        )

    def publish(self, chunk: EegChunk, feed: Feed, cleaned: Cleaned) -> list[Event]:
        """The events that `cleaned` completes; `chunk` is the latest that went into it."""
        events: list[Event] = [self._report(chunk, feed, *each) for each in cleaned.quality]
        if chunk.purpose == "record":
            for end, quality in cleaned.quality:
                self.scores[end] = tuple(quality.score.tolist()), tuple(quality.readable.tolist())
            events += self._blocks(chunk, feed, cleaned)
        scorable = EPOCH_S * second_of(chunk.rate_hz)
        if chunk.final and not self.lost_before and chunk.end_sample - self.first_sample < scorable:
            reason = f"too short: a score needs {EPOCH_S} s of signal"
            events.append(_unscored(chunk, chunk.end_sample, reason))
        return events

    def _blocks(self, chunk: EegChunk, feed: Feed, cleaned: Cleaned) -> Iterator[CleanEeg]:
        samples, marks = cleaned.samples_uv, cleaned.marks
        if self.held:
            samples = np.concatenate([self.held[0], samples], axis=1)
            marks = np.concatenate([self.held[1], marks], axis=1)
        size = HOP_S * second_of(chunk.rate_hz)
        count = -(-samples.shape[1] // size) if feed.last else samples.shape[1] // size
        count = max(count, int(chunk.final))
        for index in range(count):
            first = self.first_sample + self.blocks * size
            final = chunk.final and index == count - 1
            self.blocks += 1
            quality, readable = self.scores.pop(self.blocks * HOP_S, (None, None))
            yield CleanEeg(
                id=derive_id("eeg.clean", chunk.device, chunk.recording, first),
                site=chunk.site,
                device=chunk.device,
                participant=self.participant,
                time=chunk.time_of(first),
                algorithm=feed.cleaning.algorithm,
                recording=chunk.recording,
                start=chunk.start,
                first_sample=first,
                lost_before=self.lost_before if self.blocks == 1 else 0,
                final=final,
                rate_hz=chunk.rate_hz,
                channels=chunk.channels,
                samples_uv=samples[:, index * size : (index + 1) * size],
                marks=marks[:, index * HOP_S : (index + 1) * HOP_S],
                quality=quality,
                readable=readable,
            )
        rest = samples[:, count * size :], marks[:, count * HOP_S :]
        self.held = rest if rest[0].size else None

    def _report(self, chunk: EegChunk, feed: Feed, second: int, quality: Quality) -> EegQuality:
        end = self.first_sample + second * second_of(chunk.rate_hz)
        channels = [
            ChannelQuality(channel=channel, score=score, reason=REASONS[fault])
            for channel, score, fault in zip(
                chunk.channels, quality.score.tolist(), quality.fault.tolist(), strict=True
            )
        ]
        worst = min(channels, key=lambda each: each.score)
        return EegQuality(
            id=derive_id("eeg.quality", chunk.device, chunk.recording, end),
            site=chunk.site,
            device=chunk.device,
            participant=self.participant,
            time=chunk.time_of(end),
            algorithm=_QUALITY_ALGORITHM,
            recording=chunk.recording,
            purpose=chunk.purpose,
            end_sample=end,
            score=worst.score,
            refit=worst.score < PASS_SCORE,
            reason=worst.reason and f"{_sharing(worst.reason, channels)}: {worst.reason}",
            channels=channels,
            mains_hz=feed.cleaning.mains_hz or mains_seen(quality.mains_hz),
        )


def _sharing(reason: str, channels: list[ChannelQuality]) -> str:
    names = [each.channel for each in channels if each.reason == reason]
    others = len(names) - _CHANNELS_NAMED
    return ", ".join(names[:_CHANNELS_NAMED]) + (f" and {others} more" if others > 0 else "")


def gap_report(chunk: EegChunk) -> EegQuality:
    """Word of the samples that are missing just before a chunk."""
    lost_s = chunk.lost_before / chunk.rate_hz
    return _unscored(chunk, chunk.first_sample, f"{lost_s:.3g} s of signal were lost", lost_s)


def _unscored(chunk: EegChunk, end: int, reason: str, lost_s: float = 0.0) -> EegQuality:
    return EegQuality(
        **chunk.origin,
        id=derive_id("eeg.unscored", chunk.device, chunk.recording, end),
        time=chunk.time_of(end),
        algorithm=_QUALITY_ALGORITHM,
        recording=chunk.recording,
        purpose=chunk.purpose,
        end_sample=end,
        score=None,
        refit=False,
        reason=reason,
        lost_s=lost_s,
    )
