"""Runs the application until told to stop."""

import asyncio
import logging
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import uvicorn
import uvloop

from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.ops.export_jobs import keep_running_exports
from moodwave.ops.jobs import keep_running_jobs
from moodwave.ops.notifying.metrics import NotifyingMetrics
from moodwave.ops.notifying.notifier import Notifier
from moodwave.ops.second_factor import MIN_KEY_LENGTH, SecretKey
from moodwave.ops.settings import Settings
from moodwave.storage import access
from moodwave.streaming.monitor import Monitor

from .app import create_app
from .digest import keep_posting_digests
from .reminding import keep_reminding

log = logging.getLogger(__name__)

_DRAIN_S = 5


def serve(connections: Connections, monitor: Monitor, stop: threading.Event) -> None:
    _check_second_factor(connections.settings)
    host, port = connections.settings.host, connections.settings.http_port
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, port), family=family, backlog=1024) as listener:
        if not access.all_users(connections.store):
            link = access.administrator_link(connections.store, access.local_url(host, port))
            log.warning("first start: sign in, once and within a day, at %s", link)
        for work in (keep_running_jobs, keep_running_exports, keep_posting_digests, keep_reminding):
            threading.Thread(target=work, args=(connections, stop), daemon=True).start()
        monitor.registry.register(NotifyingMetrics(connections.database))
        notifier = Notifier(connections.database, connections.settings)
        notifying = threading.Thread(target=notifier.run, args=(stop,), daemon=True)
        notifying.start()
        # Outside the main thread uvicorn leaves the signal handlers alone.
        with ThreadPoolExecutor(1, "http") as thread:
            thread.submit(uvloop.run, _run(connections, listener, monitor, stop)).result()
        notifying.join(_DRAIN_S)


def _check_second_factor(settings: Settings) -> None:
    can_be_had = settings.oidc_issuer or SecretKey(settings.secret_key).is_usable
    if settings.require_second_factor and not can_be_had:
        raise MoodwaveError(
            "MOODWAVE_REQUIRE_SECOND_FACTOR would lock all staff out: set MOODWAVE_SECRET_KEY, "
            f"to at least {MIN_KEY_LENGTH} random characters, or MOODWAVE_OIDC_ISSUER"
        )


async def _run(
    connections: Connections, listener: socket.socket, monitor: Monitor, stop: threading.Event
) -> None:
    app = create_app(connections, monitor.registry)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,  # paths name participants
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_DRAIN_S,
    )
    server = uvicorn.Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    while not (stop.is_set() or serving.done()):
        if server.started:
            monitor.beat()
        await asyncio.wait([serving], timeout=0.1)
    app.state.hub.close()
    server.should_exit = True
    await serving
