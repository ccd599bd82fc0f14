"""Puts the routes, pages and static files together."""

from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from fastapi.staticfiles import StaticFiles
from prometheus_client import CollectorRegistry

from moodwave.ops.connections import Connections

from ..site_uploads import last_upload_gauge
from . import assets, music, pages, routes
from .failures import explain_failures
from .hub import Hub
from .live import live_types
from .openapi import describe
from .protection import Protection
from .routing import PREFIX, JsonRouter

ROUTERS: list[APIRouter] = [*routes.ROUTERS, music.api, *pages.ROUTERS, music.pages]


def create_app(connections: Connections, metrics: CollectorRegistry | None = None) -> FastAPI:
    app = FastAPI(
        title="Moodwave",
        version=version("moodwave"),
        description="Runs a multi-site trial. A research tool: it makes no diagnosis.",
        openapi_url=f"{PREFIX}/openapi.json",
        docs_url=None,
        redoc_url=None,
    )
    app.state.connections = connections
    app.state.last_upload = last_upload_gauge(metrics)
    app.state.hub = Hub(connections, live_types())
    app.add_middleware(Protection)
    explain_failures(app)
    for router in ROUTERS:
        app.include_router(router, include_in_schema=isinstance(router, JsonRouter))
    app.include_router(assets.router, include_in_schema=False)
    for url, folder in assets.STATIC.items():
        app.mount(url, StaticFiles(directory=folder))
    app.openapi = cache(lambda: describe(app))  # type: ignore[method-assign]
    return app
