"""The JSON API, one module per subject."""

from . import sessions, watching

ROUTERS = [each.router for each in (sessions, watching)]
