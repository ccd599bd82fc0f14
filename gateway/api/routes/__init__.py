"""The JSON API, one module per subject."""

from . import (
    data,
    devices,
    erasure,
    participants,
    reports,
    results,
    reviews,
    sessions,
    studies,
    users,
    watching,
)

_IN_ORDER = (
    sessions,
    studies,
    participants,
    devices,
    reports,
    results,
    watching,
    reviews,
    data,
    erasure,
    users,
)
ROUTERS = [module.router for module in _IN_ORDER]
