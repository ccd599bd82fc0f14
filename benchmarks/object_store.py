"""A throw-away S3-compatible store on loopback: SeaweedFS, or moto's imitation of S3."""

import json
import secrets
import shutil
import sys
from functools import partial
from pathlib import Path
from typing import Any

import boto3
from botocore.config import Config

from moodwave.stack import ports
from moodwave.stack.servers import LOOPBACK
from moodwave.stack.supervisor import Supervisor

NAME = "s3"
_REGION = "us-east-1"


class ObjectStore:
    """It is SeaweedFS if `weed` is on the PATH. Its URLs hold its keys."""

    def __init__(self, supervisor: Supervisor, folder: Path) -> None:
        port, self._secret = ports.free_port(), secrets.token_hex(16)
        self._endpoint, weed = f"{LOOPBACK}:{port}", shutil.which("weed")
        self.is_durable = bool(weed)
        command = [sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", str(port)]
        if weed:
            command = [weed, "server", *self._weed_flags(folder, port)]
        supervisor.start(NAME, command, {}, partial(ports.accepts, LOOPBACK, port))
        self.client: Any = boto3.Session("moodwave", self._secret, region_name=_REGION).client(
            "s3", endpoint_url=f"http://{self._endpoint}", config=Config(proxies={})
        )
        supervisor.wait_ready([NAME])

    def new_bucket(self, versioned: bool = False, **options: Any) -> tuple[str, str]:
        """Its name, and the URL of an archive in it."""
        name = f"trial-{secrets.token_hex(4)}"
        self.client.create_bucket(Bucket=name, **options)
        if versioned:
            enabled = {"Status": "Enabled"}
            self.client.put_bucket_versioning(Bucket=name, VersioningConfiguration=enabled)
        query = f"region={_REGION}&scheme=http&endpoint_override={self._endpoint}"
        return name, f"s3://moodwave:{self._secret}@{name}/archive?{query}"

    def _weed_flags(self, folder: Path, port: int) -> list[str]:
        folder.mkdir(parents=True, exist_ok=True)
        keys = [{"accessKey": "moodwave", "secretKey": self._secret}]
        identity = {"name": "moodwave", "credentials": keys, "actions": ["Admin"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
        listeners = ("master.port", "volume.port", "filer.port")
        others = (*listeners, *(f"{name}.grpc" for name in (*listeners, "s3.port")))
        return [
            *(f"-dir={folder}", f"-ip={LOOPBACK}", f"-ip.bind={LOOPBACK}"),
            *(f"-{name}={ports.free_port()}" for name in others),
            *("-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=500"),
            *("-s3", f"-s3.port={port}", "-s3.port.iceberg=0", f"-s3.config={folder}/s3.json"),
            *(f"-{name}.localSocket={folder}/{name}.sock" for name in ("filer", "s3")),
            "-volume.preStopSeconds=0",
        ]
