"""`moodwave run`: one service."""

import logging
import os
from typing import Annotated

import typer

from moodwave.cli.common import new_app

app = new_app()


@app.command()
def run(
    service: Annotated[str, typer.Argument(help="gateway, api, or a stage such as denoise.")],
) -> None:
    """Run one service against the servers in the environment."""
    from moodwave.ops.service import run_service
    from moodwave.stack import connect

    status = run_service(service, connect(start=False))
    logging.shutdown()
    os._exit(status)  # after a failure, a client library's threads may never finish
