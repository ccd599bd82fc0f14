"""Stratified permuted blocks. Each place in each list follows from the study's secret seed.

docs/coordinator/study.md gives the method in full, for an auditor to repeat in any language.
"""

import hmac
import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import count, islice
from typing import Annotated

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import doc
from moodwave.trial.protocol import SITE, Protocol

OUTSIDE = "outside"
"""The sequence of arms that another system drew."""


class Allocation(Struct, kw_only=True, frozen=True):
    """A place in a sequence, and who has it. An erased person's place stays taken, nameless."""

    participant: str | None
    arm: str
    study: str
    site: str
    sequence: Annotated[str, doc("Its stratum, ratios and block sizes; or `outside`.")]
    position: Annotated[int, doc("From 1.")]
    time: datetime | None
    actor: str | None
    unblinded_at: Annotated[datetime | None, doc("Since when assessors see the arm.")] = None

    @property
    def stratum(self) -> dict[str, str]:
        return {} if self.sequence == OUTSIDE else json.loads(self.sequence)["stratum"]


def stratum_of(protocol: Protocol, site: str, given: Mapping[str, str]) -> dict[str, str]:
    """A person's level of each stratum, as the protocol spells it."""
    plan = protocol.randomisation
    for name in given.keys() - plan.levels.keys():
        asked = f"give {', '.join(plan.levels)}" if plan.levels else "it asks for none"
        raise MoodwaveError(f"the protocol does not stratify by {name!r:.60}: {asked}")
    stratum = {SITE: site} if SITE in plan.strata else {}
    for name, levels in plan.levels.items():
        spellings = {level.casefold(): level for level in levels}
        if (level := spellings.get(given.get(name, "").strip().casefold())) is None:
            raise MoodwaveError(f"the stratum `{name}` must be one of {', '.join(levels)}")
        stratum[name] = level
    return stratum


def sequence_name(protocol: Protocol, stratum: Mapping[str, str]) -> str:
    """An amendment that changes none of these leaves the blocks under way as they are."""
    design = {
        "block_sizes": sorted(protocol.randomisation.block_sizes),
        "ratios": {name: arm.ratio for name, arm in protocol.arms.items() if arm.ratio},
        "stratum": stratum,
    }
    return json.dumps(design, sort_keys=True, separators=(",", ":"))


def blocks(seed: bytes, sequence: str) -> Iterator[list[str]]:
    design = json.loads(sequence)
    sizes = design["block_sizes"]
    once = [arm for arm, ratio in design["ratios"].items() for _ in range(ratio)]

    def draw(block: int, place: int) -> int:
        return int.from_bytes(hmac.digest(seed, f"{sequence}/{block}/{place}".encode(), "sha256"))

    for block in count(1):
        arms = once * (sizes[draw(block, 0) % len(sizes)] // len(once))
        lots = (draw(block, place) for place in range(1, len(arms) + 1))
        yield [arm for _, arm in sorted(zip(lots, arms, strict=True))]


def arm_at(seed: bytes, sequence: str, position: int) -> str:
    arms = (arm for block in blocks(seed, sequence) for arm in block)
    return next(islice(arms, position - 1, None))
