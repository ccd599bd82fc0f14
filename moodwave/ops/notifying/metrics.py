"""Whether each site's alerts reach anyone. It asks the database when it is scraped."""

from collections.abc import Iterator
from datetime import UTC, datetime

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from moodwave.storage import contacts, deliveries, escalation, schema
from moodwave.storage.database import Database, DatabaseError

_GAUGES = {
    "moodwave_oldest_untaken_alert_seconds": "Age of the oldest open alert; 0 with none.",
    "moodwave_alert_limit_seconds": "How long a contact has to take an alert.",
    "moodwave_deliveries_failing": "Deliveries that have failed and are being tried again.",
    "moodwave_contacts": "Contacts who are told of alerts.",
    "moodwave_contacts_failing": "Contacts whose latest message failed.",
}


class NotifyingMetrics(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            by_site = self._read()
        except DatabaseError:  # `moodwave_database_up` says so
            by_site = {}
        for name, about in _GAUGES.items():
            gauge = GaugeMetricFamily(name, about, labels=["site"])
            for site, values in by_site.items():
                gauge.add_metric([site], values[name])
            yield gauge

    def _read(self) -> dict[str, dict[str, float]]:
        database, now, by_site = self._database, datetime.now(UTC), {}
        oldest, failing = escalation.oldest_untaken(database), deliveries.count_failing(database)
        for site in {*database.column(sa.select(schema.sites.c.id)), *oldest}:
            settings = contacts.of_site(database, site)
            values = (
                max(0.0, (now - oldest.get(site, now)).total_seconds()),
                settings.limit.total_seconds(),
                failing.get(site, 0),
                len(settings.contacts),
                sum(contact.error is not None for contact in settings.contacts),
            )
            by_site[site] = dict(zip(_GAUGES, values, strict=True))
        return by_site
