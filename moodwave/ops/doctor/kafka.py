"""Kafka's topics must take every upload, keep it until it is read, and outlive a broker."""

from collections.abc import Callable, Iterator, Mapping

from moodwave.events import topics as all_topics
from moodwave.ops.connections import Connections
from moodwave.ops.doctor.check import Check, some_of, verdict
from moodwave.streaming.kafka.bus import KafkaBus
from moodwave.streaming.kafka.topics import Topic
from moodwave.streaming.kafka.tuning import MAX_RECORD_BYTES

_PREPARE = "run `moodwave prepare topics`"
_SAFE_REPLICAS = 3


def checks(connections: Connections) -> Iterator[Check]:
    bus = _bus_of(connections)
    topics = bus.describe(all_topics())
    missing = set(all_topics()) - topics.keys()
    lacks = missing and f"it lacks {some_of(missing)}: {_PREPARE}"
    yield verdict("topics", [lacks], f"all {len(topics)} exist")
    yield _partitions(connections, topics)
    yield from vital_checks(connections)


def layout_checks(connections: Connections) -> Iterator[Check]:
    """Of the settings that only a new topic gets."""
    bus = _bus_of(connections)
    topics = {name: topic for name, topic in bus.describe(all_topics()).items() if topic.partitions}
    yield _partitions(connections, topics)
    yield verdict("replicas", [_too_few_replicas(topics, bus.settings.replicas)], "")


def vital_checks(connections: Connections) -> Iterator[Check]:
    bus = _bus_of(connections)
    topics, retention_s = bus.describe(all_topics()), bus.settings.retention_s
    small = _fault(
        topics,
        lambda topic: int(topic.config["max.message.bytes"]) < MAX_RECORD_BYTES,
        f"max.message.bytes is under {MAX_RECORD_BYTES}, so large uploads are refused; {_PREPARE}",
    )
    yield verdict("message_size", [small], "the largest upload fits")
    yield verdict("retention", _retention_faults(bus, topics), f"{retention_s} s, as it is set")
    brokers, offsets = bus.describe_cluster()
    topics |= {"__consumer_offsets": offsets} if offsets else {}
    least = min((topic.replicas for topic in topics.values()), default=bus.settings.replicas)
    yield verdict(
        "replicas",
        _replica_faults(topics, max(bus.settings.replicas, min(brokers, _SAFE_REPLICAS))),
        f"{least} of each partition" if least > 1 else "one, which does not survive a power cut",
    )
    behind = _fault(
        topics,
        lambda topic: topic.in_sync < topic.replicas,
        "a replica is down or behind; bring its broker back before you stop another",
    )
    yield verdict("in_sync", [behind], "every replica is in sync")


def _partitions(connections: Connections, topics: Mapping[str, Topic]) -> Check:
    settings, counts = connections.settings, sorted({t.partitions for t in topics.values()})
    found = " or ".join(map(str, counts)) or "no"
    is_set, fault = "kafka_partitions" in settings.model_fields_set, None
    if len(counts) > 1:
        fault = (
            f"topics have {found} partitions and need the same: back up, and restore onto new ones"
        )
    elif is_set and counts and counts != [settings.kafka_partitions]:
        fault = (
            f"topics have {found} partitions, not {settings.kafka_partitions}: set "
            f"MOODWAVE_KAFKA_PARTITIONS={found}, or back up and restore onto new topics"
        )
    return verdict("partitions", [fault], f"each topic has {found}")


def _retention_faults(bus: KafkaBus, topics: Mapping[str, Topic]) -> Iterator[str | None]:
    wanted = bus.settings.config()
    for name in ("retention.ms", "retention.bytes", "cleanup.policy"):
        if other := [key for key, topic in topics.items() if topic.config[name] != wanted[name]]:
            yield f"{some_of(other)}: {name} is not {wanted[name]}; {_PREPARE}"
    yield _fault(
        topics,
        lambda topic: int(topic.config["segment.ms"]) > int(wanted["segment.ms"]),
        f"segment.ms is over {wanted['segment.ms']}, so erased data stays longer; {_PREPARE}",
    )


def _too_few_replicas(topics: Mapping[str, Topic], wanted: int) -> str | None:
    return _fault(
        topics,
        lambda topic: topic.replicas < wanted,
        f"fewer than {wanted} replicas; set MOODWAVE_KAFKA_REPLICAS={wanted}, and add them with "
        "kafka-reassign-partitions.sh",
    )


def _replica_faults(topics: Mapping[str, Topic], wanted: int) -> Iterator[str | None]:
    yield _too_few_replicas(topics, wanted)
    ours = {name: topic for name, topic in topics.items() if not name.startswith("__")}
    yield _fault(
        ours,
        lambda topic: int(topic.config["min.insync.replicas"]) < min(2, topic.replicas - 1),
        f"min.insync.replicas lets one broker alone confirm an upload; {_PREPARE}",
    )
    yield _fault(
        ours,
        lambda topic: topic.config["unclean.leader.election.enable"] == "true",
        f"unclean.leader.election.enable lets a replica that is behind lead; {_PREPARE}",
    )


def _fault(topics: Mapping[str, Topic], is_wrong: Callable[[Topic], bool], why: str) -> str | None:
    wrong = [name for name, topic in topics.items() if is_wrong(topic)]
    return f"{some_of(wrong)}: {why}" if wrong else None


def _bus_of(connections: Connections) -> KafkaBus:
    assert isinstance(connections.bus, KafkaBus)
    return connections.bus
