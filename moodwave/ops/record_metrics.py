"""Metrics about the record. Each asks the database when it is scraped."""

import math
from functools import partial

import sqlalchemy as sa
from prometheus_client import Gauge

from moodwave.storage import jobs
from moodwave.storage.backups import backup_age_s
from moodwave.storage.database import Database, DatabaseError
from moodwave.storage.rules import rules_fault
from moodwave.storage.store import Store
from moodwave.streaming.monitor import Monitor


def watch_record(service: str, database: Database, monitor: Monitor) -> None:
    reachable = monitor.gauge("moodwave_database_up", "1 while the database answers this replica.")
    reachable.set_function(partial(answers, database))
    if service == "fusion":
        about = "1 while the rules file is refused, and the last good rules are in use."
        refused = monitor.gauge("moodwave_rules_refused", about)
        refused.set_function(partial(_rules_refused, Store(database)))
    if service == "api":
        about = "Since the last good backup began. Infinite if there is none."
        age = monitor.gauge("moodwave_backup_age_seconds", about)
        age.set_function(partial(_backup_age_s, database))
        about = "Corrections, erasures and recoveries whose latest attempt failed."
        failing = Gauge("moodwave_jobs_failing", about, ["kind"], registry=monitor.registry)
        for kind in (jobs.RECOVERY, jobs.REATTRIBUTION, jobs.REFILING, jobs.ERASURE):
            failing.labels(kind).set_function(partial(_failing, database, kind))


def answers(database: Database) -> bool:
    try:
        return bool(database.value(sa.select(1)))
    except DatabaseError:
        return False


def _rules_refused(store: Store) -> float:
    try:
        return rules_fault(store) is not None
    except DatabaseError:
        return math.nan


def _backup_age_s(database: Database) -> float:
    try:
        return backup_age_s(database)
    except DatabaseError:
        return math.nan


def _failing(database: Database, kind: str) -> float:
    try:
        return sum(job.kind == kind and job.error is not None for job in jobs.unfinished(database))
    except DatabaseError:
        return math.nan
