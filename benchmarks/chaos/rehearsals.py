"""A restore, a move and an upgrade of a whole installation, each while devices send."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import pyarrow.parquet as pq
from msgspec.structs import replace

from benchmarks.chaos.cluster import Cluster
from benchmarks.chaos.compare import Results, differences
from benchmarks.chaos.groups import wait_until
from benchmarks.chaos.trial import DEVICES, archived_rows, uploads
from benchmarks.stacks import enrol
from moodwave.device import Credential, Link
from moodwave.events import Chunk, Event, Refusal, encode
from moodwave.events.activity import ActivitySummary
from moodwave.events.fusion import DailyRecord
from moodwave.ops.settings import Settings
from moodwave.stack import Stack, ports, servers
from moodwave.stack.fork_server import MOODWAVE
from moodwave.stack.servers import LOOPBACK

RELEASE_1 = "612857b"
_SITE = "rehearsal"
_NAMES = [f"{_SITE}-{n}" for n in range(DEVICES)]
_PATIENCE_S = 600
_ROW_KEYS = ("id", "participant", "day", "table", "column")
_PACKAGES = {"moodwave": "moodwave", "moodwave_services": "services", "moodwave_gateway": "gateway"}
_SERVICES_OF_RELEASE_1 = (
    "gateway api denoise features identify mood cardiac activity fusion playlist neurofeedback "
    "archive views"
)
_RUN_COMMANDS = """
import sys
from moodwave.cli import app
for command in sys.argv[1:]:
    app(command.split(), standalone_mode=False)
"""

Steps = Sequence[Sequence[Event]]


def restore(cluster: Cluster) -> list[str]:
    """From the production servers onto empty ones."""
    return _back_up_and_restore(cluster, "restore", *cluster.new_installation("lost"))


def move(cluster: Cluster) -> list[str]:
    """From one machine, with SQLite and the embedded bus and broker."""
    return _back_up_and_restore(cluster, "move", {}, {"MOODWAVE_ARCHIVE_URL": ""})


def upgrade(cluster: Cluster) -> list[str]:
    """Release 1 is stopped in mid-recording, and this release starts on its servers."""
    settings, env = cluster.new_installation("")
    folder, steps = cluster.folder / "upgrade", _steps()
    settings |= _own_redis_and_mosquitto(cluster, folder)
    old_env = env | {f"MOODWAVE_{name.upper()}": str(value) for name, value in settings.items()}
    old_env |= {"PYTHONPATH": str(_release_1(folder)), "MOODWAVE_DATA_DIR": str(folder / "data")}
    credentials = _set_up_release_1(old_env | {"MOODWAVE_DATABASE_URL": ""}, folder)
    old = [f"old-{name}" for name in _SERVICES_OF_RELEASE_1.split()]
    for name in old:
        port = ports.free_port()
        own = {"MOODWAVE_METRICS_PORT": str(port), "MOODWAVE_HTTP_PORT": str(ports.free_port())}
        command = [*MOODWAVE, "run", name.removeprefix("old-")]
        cluster.supervisor.start(name, command, old_env | own, partial(_is_ready, port))
    cluster.supervisor.wait_ready(old, _PATIENCE_S)
    _send(credentials, [of_device[:20] for of_device in steps])
    with ExitStack() as exits:
        with _sending(credentials, [of_device[20:] for of_device in steps], 0.5):
            time.sleep(2)
            cluster.supervisor.stop(old)
            stack = exits.enter_context(_stack(folder / "data", settings, env))
        _idle(stack)
        return _lost(stack, steps) + _doctor(stack)


REHEARSALS: dict[str, Callable[[Cluster], list[str]]] = {
    "restore": restore,
    "move": move,
    "upgrade": upgrade,
}


def _back_up_and_restore(
    cluster: Cluster, name: str, settings: dict[str, Any], env: dict[str, str]
) -> list[str]:
    """Half of each recording comes before the backup. The rest is sent to both installations."""
    folder, steps = cluster.folder / name, _steps()
    before, after = [of_device[:30] for of_device in steps], [of_device[30:] for of_device in steps]
    with _stack(folder / "old", settings, env) as old:
        enrol(old.connections.registry, _SITE, _NAMES)
        credentials = old.connections.accounts.issue_devices(_NAMES)
        _send(credentials, before)
        with _sending(credentials, after, 0.3):
            _run(old.env, "archive", "backup", "--portable", folder / "backup.tar")
        expected = _exported(old, folder / "old-export")
    new = _stack(folder / "new", *cluster.new_installation(name))
    _run(new.env, "archive", "restore", folder / "backup.tar")
    with new:
        _idle(new)
        problems = _lost(new, before)
        url = new.connections.mqtt.public_url
        _send([replace(credential, url=url) for credential in credentials], after)
        problems += differences(expected, _exported(new, folder / "new-export"))
        print(f"     the exports have {len(expected):,} rows and files")
        return problems + _lost(new, steps) + _doctor(new)


def _stack(folder: Path, settings: dict[str, Any], env: dict[str, str]) -> Stack:
    own = Settings.model_construct(data_dir=folder, http_port=0, mqtt_port=0, **settings)
    return Stack(own, "kafka" if settings else "embedded", env=env)


def _steps() -> list[Steps]:
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    (is_over := threading.Event()).set()
    return [list(uploads(person, today, is_over)) for person in range(DEVICES)]


def _send(credentials: list[Credential], steps: list[Steps]) -> None:
    with _sending(credentials, steps, 0):
        pass


@contextmanager
def _sending(credentials: list[Credential], steps: list[Steps], pause_s: float) -> Iterator[None]:
    """It ends once everything is acknowledged."""

    def send(credential: Credential, own: Steps) -> None:
        with Link(credential) as link:
            for step in own:
                for event in step:
                    link.send(event.uplink or "", encode(event), timeout_s=_PATIENCE_S)
                time.sleep(pause_s)
            link.flush(_PATIENCE_S)

    with ThreadPoolExecutor(DEVICES) as pool:
        sent = pool.map(send, credentials, steps)
        yield
        list(sent)


def _idle(stack: Stack) -> None:
    wait_until(stack.is_idle, "the services")


def _run(env: Mapping[str, str], *arguments: object) -> None:
    command = [*MOODWAVE, *map(str, arguments)]
    subprocess.run(command, env={**os.environ, **env}, check=True, stdout=subprocess.DEVNULL)


def _exported(stack: Stack, folder: Path) -> Results:
    """Each row of the tables, a day by its final revision, and each file of raw EEG."""
    _idle(stack)
    _run(stack.env, "export", folder / "tables", "--format=parquet")
    _run(stack.env, "export", folder / "bids")
    found: Results = {
        str(path.relative_to(folder)): {"content": path.read_bytes()}
        for path in folder.glob("bids/**/*.edf")
    }
    assert len(found) == DEVICES, "the export lacks a recording"
    for path in folder.glob("tables/*.parquet"):
        is_revised = path.stem in ("days", DailyRecord.type_name(), ActivitySummary.type_name())
        unlike = dict.fromkeys(["received_at", *(["id", "revision"] if is_revised else [])])
        for row in sorted(pq.read_table(path).to_pylist(), key=lambda r: r.get("revision") or 0):
            row |= unlike
            name = " ".join([path.stem, *(str(row[key]) for key in _ROW_KEYS if row.get(key))])
            assert is_revised or name not in found, f"the export has {name} twice"
            found[name] = row
    return found


def _lost(stack: Stack, steps: list[Steps]) -> list[str]:
    """Each acknowledged upload must be in the archive once, and none may have been refused."""
    rows, problems = archived_rows(stack, _SITE), []
    for device, own in zip(_NAMES, steps, strict=True):
        for upload in chain.from_iterable(own):
            first = upload.first_sample if isinstance(upload, Chunk) else None
            count = sum(
                (row["device"], row.get("first_sample")) == (device, first)
                for row in rows[upload.type_name()]
            )
            if count != 1:
                problems.append(
                    f"{device}'s {upload.type_name()} {first} is archived {count} times"
                )
        has_ended = any(isinstance(upload, Chunk) and upload.final for upload in own[-1])
        if has_ended and not any(
            row["participant"] == f"p-{device}" for row in rows["mood.summary"]
        ):
            problems.append(f"{device}'s recording has no summary")
    return problems + [f"refused: {row['reason']}" for row in rows[Refusal.type_name()]]


def _doctor(stack: Stack) -> list[str]:
    command, env = [*MOODWAVE, "doctor", "--json"], os.environ | stack.env
    done = subprocess.run(command, env=env, capture_output=True, check=False)
    checks = json.loads(done.stdout)["checks"]
    return [f"{check['name']}: {check['detail']}" for check in checks if not check["ok"]]


def _release_1(folder: Path) -> Path:
    """A folder from which its packages can be imported. This needs the repository's history."""
    source, path = folder / "source", folder / "path"
    for new in (source, path):
        new.mkdir(parents=True)
    code = subprocess.check_output(["git", "archive", RELEASE_1], cwd=Path(__file__).parents[2])
    subprocess.run(["tar", "-x", "-C", source], input=code, check=True)
    for package, name in _PACKAGES.items():
        (path / package).symlink_to(source / name)
    return path


def _own_redis_and_mosquitto(cluster: Cluster, folder: Path) -> dict[str, str]:
    redis, mqtt = ports.free_port(), ports.free_port()
    mosquitto = servers.mosquitto_command(folder / "mosquitto", LOOPBACK, mqtt, "_platform", "a")
    for name, command, port in [
        ("redis", servers.valkey_command(folder / "redis", redis, "a"), redis),
        ("mosquitto", mosquitto, mqtt),
    ]:
        cluster.supervisor.start(name, command, {}, partial(ports.accepts, LOOPBACK, port))
        cluster.supervisor.wait_ready([name])
    return {
        "redis_url": f"redis://:a@{LOOPBACK}:{redis}",
        "mqtt_url": f"mqtt://_platform:a@{LOOPBACK}:{mqtt}",
    }


def _set_up_release_1(env: dict[str, str], folder: Path) -> list[Credential]:
    commands = ["prepare topics", f"trial add study {_SITE}"]
    commands.append(f"trial add site {_SITE} --study {_SITE} --time-zone UTC --mains-hz 50")
    for name in _NAMES:
        commands += [
            f"trial add participant p-{name} --site {_SITE} --consented-at 2020-01-01",
            f"trial add device {name} --site {_SITE}",
            f"trial assign {name} p-{name}",
            f"trial credential {name} --out {name}.json",
        ]
    command = [sys.executable, "-P", "-c", _RUN_COMMANDS, *commands]
    subprocess.run(command, cwd=folder, env=os.environ | env, check=True, stdout=subprocess.DEVNULL)
    texts = ((folder / f"{name}.json").read_bytes() for name in _NAMES)
    return [msgspec.json.decode(text, type=Credential) for text in texts]


def _is_ready(port: int) -> bool:
    return ports.get(LOOPBACK, port, "/readyz") is not None
