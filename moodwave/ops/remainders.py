"""What an erasure cannot remove from this installation: where it is, and until when."""

from datetime import UTC, datetime, timedelta

from moodwave.ops.connections import Connections
from moodwave.ops.withdrawal import Remainder
from moodwave.trial.entities import Withdrawal

_KAFKA_SEGMENT_S = 86400


def kafka_keeps_s(connections: Connections) -> int:
    """Kafka deletes a segment once its newest message is older than the retention."""
    retention_s = connections.settings.bus_retention_s
    return retention_s + min(retention_s, _KAFKA_SEGMENT_S) if connections.on_kafka else 0


def remainders(
    connections: Connections,
    withdrawal: Withdrawal,
    redis_rewritten: bool,
    old_versions: int | None,
) -> list[Remainder]:
    """`old_versions` is how many versions of archive files the bucket keeps, if that is known."""
    found = [
        Remainder(
            "The record",
            "Their pseudonym, the notice of their withdrawal, the dates in the audit log, when "
            "each kit was with them, and the names and times of recordings that were shared, held "
            "or moved. If they were randomised, their place in the sequence, without the name.",
            "For good, so that their data is not taken in again.",
        )
    ]
    if keeps_s := kafka_keeps_s(connections):
        gone = datetime.now(UTC) + timedelta(seconds=keeps_s)
        until = f"Until {gone:%Y-%m-%d %H:%M} UTC, unless the topics' retention has been changed."
        found.append(Remainder("Kafka", "Their recent messages, which every service drops.", until))
    if not connections.database.is_sqlite:
        found.append(_POSTGRESQL)
    if not redis_rewritten:
        found.append(_REDIS_FILES)
    if not (connections.settings.data_dir / "redis").is_dir() or (
        connections.settings.bus_url and not connections.on_kafka
    ):
        found.append(_REDIS_COPIES)
    if withdrawal.devices and not connections.settings.mqtt_url:
        found.append(_BROKER)
    if connections.settings.mqtt_accounts == "mosquitto":
        found.append(_MOSQUITTO_QUEUES)
    if old_versions is None:
        found.append(_OBJECT_STORE)
    elif old_versions:
        what = f"Earlier versions of files that may hold their data: it kept {old_versions:,}."
        until = "Until its lock ends or it grants s3:DeleteObjectVersion, and you erase again."
        found.append(Remainder("The archive's bucket", what, until))
    if connections.context().options.get("archive_url", "").startswith("s3://"):
        found.append(_BUCKET_COPIES)
    found.append(_CONSUMERS)
    made_before = f"All that was in any made before {withdrawal.time:%Y-%m-%d %H:%M} UTC."
    until = "Until you delete them. After a restore, erase again."
    return [*found, Remainder("Backups and exports", made_before, until), _KITS, _BROWSER]


OLD_REVISIONS = Remainder(
    "The archive",
    "Data was moved to them by a correction. If it had been put down to someone else, that "
    "person's superseded days still hold figures that came of it.",
    "Until that person is erased.",
)
_POSTGRESQL = Remainder(
    "PostgreSQL",
    "Deleted rows. Results and notes among them are encrypted under a key that is now only in the "
    "write-ahead log; times, names and data that had no owner are not.",
    "Until the server has vacuumed and reused the space, and its log and any copy of it are gone.",
)
_REDIS_FILES = Remainder(
    "Redis's files",
    "Their recent messages and state: this Redis did not let us rewrite its files.",
    "Until it next rewrites them.",
)
_REDIS_COPIES = Remainder(
    "Redis's replicas and snapshots, if it has any",
    "Their recent messages and state.",
    "Until each replica rewrites its files, and the snapshots are deleted.",
)
_BROKER = Remainder(
    "The MQTT broker, if it keeps its own accounts",
    "Their kit's login: MOODWAVE_MQTT_URL was not set.",
    "Until you erase again with it set.",
)
_MOSQUITTO_QUEUES = Remainder(
    "Mosquitto's memory and its mosquitto.db",
    "Their days and alerts, in the queue of any consumer that is away.",
    "Until that consumer is back, or its session expires: after 30 days in our configuration.",
)
_CONSUMERS = Remainder(
    "Consumers, if there are any",
    "What they were sent. The feed tells them of the withdrawal.",
    "Until each has deleted it.",
)
_OBJECT_STORE = Remainder(
    "The archive's bucket, if it keeps versions",
    "Earlier versions of the files that held their data: it did not let us list them.",
    "Until those versions expire, or it grants s3:ListBucketVersions and you erase again.",
)
_BUCKET_COPIES = Remainder(
    "The bucket's replicas, if it has any",
    "The files that held their data. S3 does not pass on the deletion of a version.",
    "Until you delete them there.",
)
_BROWSER = Remainder(
    "Their browser, if they used one",
    "A copy of their pages, their last day's answers, and anything that it had not yet sent.",
    "Until they clear this site's data in it.",
)
_KITS = Remainder(
    "Their kit",
    "What its own spool holds. If it is uploaded, it is not kept.",
    "Until it is cleared.",
)
