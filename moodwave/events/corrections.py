"""What staff have put right, for the stages and consumers that keep something about a person."""

import re
from typing import Annotated

from moodwave.events.attribution import attribution_in
from moodwave.events.base import Event, Instant, doc


class Correction(Event, kw_only=True):
    """A change to the trial's record. It is committed together with that change."""

    topic = "correction"
    feed = "corrections"
    keyed_by = "participant"


class Retraction(Correction, kw_only=True, tag="correction.retraction"):
    """Some data is not `participant`'s after all. `time` is where that data begins.

    Forget all that came of it. If it is someone's still, it comes again under a new attribution.
    """

    retracted: Annotated[str, doc("The attribution that no longer stands.")]
    upload_type: Annotated[str, doc("What was uploaded, such as `eeg.chunk` or `report.phq9`.")]
    until: Annotated[Instant, doc("The data ends by then.")]

    @property
    def modality(self) -> str:
        """The first word of `upload_type`, such as `eeg`."""
        return self.upload_type.partition(".")[0]

    def covers(self, key: str, start_s: float) -> bool:
        """Whether this retracts the recording that has this `recording_key` and began then.

        A resumed part, `{recording}.{n}`, may have been stored without its attribution. Only its
        time then tells it from a recording that the device itself gave such a name.
        """
        if attribution_in(key) == self.retracted:
            return True
        within = self.time.timestamp() <= start_s < self.until.timestamp()
        return within and attribution_in(re.sub(r"\.\d+$", "", key)) == self.retracted


class ZoneChange(Correction, kw_only=True, tag="correction.zone"):
    """The participant's site has another time zone, so their days begin at other times."""

    time_zone: Annotated[str, doc("The new zone's IANA name.")]


class WithdrawalNotice(Correction, kw_only=True, tag="correction.withdrawal"):
    """The participant left the trial at `time`. Delete all that you keep about them.

    It goes to consumers alone, since erasure takes whatever names them off the bus.
    """

    feed = "withdrawals"
