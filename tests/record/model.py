"""Whose each sample should be, worked out a minute at a time without the platform's code."""

from collections import defaultdict
from dataclasses import dataclass, field

HELD, DISCARDED, GONE = "(held)", "(discarded)", "(gone)"
NEVER = 10**6
CLOCK_TOLERANCE_MIN = 10


@dataclass(eq=False, repr=False)
class Recording:
    """It has a sample for each of its minutes. A report has one minute."""

    number: int
    name: str | None
    minutes: range
    claim: str | None
    dated_ahead: bool = False
    """Some of it came before its time, so that its clock cannot be trusted."""
    said: dict[int, str] = field(default_factory=dict)
    """What staff have settled."""
    also: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Where the rules leave a choice, what else will do."""
    named: set[str] = field(default_factory=set)
    """Those to whom staff have given some of it."""
    sent: set[int] = field(default_factory=set)


class Model:
    def __init__(self):
        self.now, self.spells, self.erased, self.recordings = 0, {}, set(), []

    def holders(self, minute):
        return {who for (who, start), end in self.spells.items() if start <= minute < end}

    def assign(self, who, start, end=NEVER):
        self.spells[who, start] = end

    def hand_over(self, who, minute):
        for (other, start), end in self.spells.items():
            if other != who and start <= minute < end:
                self.spells[other, start] = minute

    def take_back(self, who):
        for (holder, start), end in self.spells.items():
            if holder == who:
                self.spells[who, start] = min(end, self.now)

    def upload(self, recording, minutes):
        recording.sent.update(minutes)
        recording.dated_ahead |= max(minutes, default=0) > self.now + CLOCK_TOLERANCE_MIN

    def by_the_record(self, recording, minute):
        holders = self.holders(minute)
        wearers = holders & {recording.claim} if recording.claim else holders
        if wearers & self.erased or recording.claim in self.erased:
            return GONE
        return min(wearers) if len(wearers) == 1 else HELD

    def linked_to(self, recording):
        """Those with whom a part of it that has no owner may be erased."""
        return {recording.claim, *recording.named, *(who for who, _ in self.spells)}

    def allowed(self, recording, minute):
        """What may have become of a sample."""
        if minute in recording.said:
            fates = {recording.said[minute]}
        else:
            fates = {self.by_the_record(recording, minute), *recording.also[minute]}
            if recording.dated_ahead:
                fates.add(HELD)
        if fates & {HELD, DISCARDED} and self.erased & self.linked_to(recording):
            fates.add(GONE)
        return {GONE if fate in self.erased else fate for fate in fates}
