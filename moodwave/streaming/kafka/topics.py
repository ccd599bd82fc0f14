"""How Moodwave's Kafka topics are to be set, and how they are."""

import asyncio
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from moodwave.errors import MoodwaveError
from moodwave.streaming.kafka import tuning

_SET_ON_THE_TOPIC = 1
"""Among the protocol's sources of a setting."""
_LONGEST_SEGMENT_S = 86400


class TopicSettings(NamedTuple):
    partitions: int
    replicas: int
    retention_s: int

    def config(self) -> dict[str, str]:
        return {
            "cleanup.policy": "delete",
            "retention.bytes": "-1",
            "retention.ms": str(self.retention_s * 1000),
            "segment.ms": str(min(self.retention_s, _LONGEST_SEGMENT_S) * 1000),
            "max.message.bytes": str(tuning.MAX_RECORD_BYTES),
            "min.insync.replicas": str(max(1, self.replicas - 1)),
            "unclean.leader.election.enable": "false",
        }


class Topic(NamedTuple):
    """One as Kafka has it. The counts of replicas are those of its worst partition."""

    partitions: int
    replicas: int
    in_sync: int
    config: dict[str, str]
    own_config: dict[str, str]
    """The part that does not come from the broker's defaults."""


async def create_missing(admin: Any, names: Collection[str], settings: TopicSettings) -> None:
    existing = await _partitions(admin, names)
    counts = {len(partitions) for partitions in existing.values() if partitions}
    if len(counts) > 1:
        raise MoodwaveError(
            "Moodwave's Kafka topics differ in their number of partitions: a service that "
            "joins two topics needs the same number on both"
        )
    partitions = counts.pop() if counts else settings.partitions
    new = [
        NewTopic(name, partitions, settings.replicas, topic_configs=settings.config())
        for name in names
        if name not in existing
    ]
    if new:
        for name, code, *why in (await admin.create_topics(new)).topic_errors:
            if code and for_code(code) is not TopicAlreadyExistsError:
                raise MoodwaveError(f"Kafka refused to create the topic {name}: {why}")
        while not _are_led([topic.name for topic in new], await _partitions(admin, names)):
            await asyncio.sleep(0.1)


async def describe(admin: Any, names: Collection[str]) -> dict[str, Topic]:
    """Those that exist."""
    existing, found = await _partitions(admin, names), {}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in existing]
    for response in await admin.describe_configs(resources):
        for code, why, _, name, entries in response.resources:
            if code and for_code(code).retriable:
                raise for_code(code)(name)
            if code:
                raise MoodwaveError(f"Kafka does not show the settings of {name}: {why}")
            found[name] = Topic(
                len(partitions := existing[name]),
                min((len(partition["replicas"]) for partition in partitions), default=0),
                min((len(p["isr"]) * (p["leader"] >= 0) for p in partitions), default=0),
                {key: value for key, value, *_ in entries},
                {key: value for key, value, _, by, *_ in entries if by == _SET_ON_THE_TOPIC},
            )
    return found


async def configure(admin: Any, configs: Mapping[str, Mapping[str, str]]) -> None:
    """What a topic's config leaves out goes back to the broker's default."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, *named) for named in configs.items()]
    for response in await admin.alter_configs(resources) if resources else ():
        for code, why, _, name in response.resources:
            if code:
                raise MoodwaveError(f"Kafka refused to change the topic {name}: {why}")


def _are_led(names: Collection[str], found: Mapping[str, list[Any]]) -> bool:
    """Brokers hear of a new topic a moment after the controller has confirmed it."""
    return all(found.get(name) and all(p["leader"] >= 0 for p in found[name]) for name in names)


async def _partitions(admin: Any, names: Collection[str]) -> dict[str, list[Any]]:
    """It asks for all, since a broker may create a topic that it is asked about by name."""
    described = await admin.describe_topics()
    return {topic["topic"]: topic["partitions"] for topic in described if topic["topic"] in names}
