"""When each site last uploaded. The bridge and the API each tell of their own way in."""

from prometheus_client import CollectorRegistry, Gauge


def last_upload_gauge(registry: CollectorRegistry | None) -> Gauge:
    about = "When a site's latest upload was kept: by MQTT on `gateway`, by browser on `api`."
    return Gauge("moodwave_site_last_upload_timestamp_seconds", about, ["site"], registry=registry)
