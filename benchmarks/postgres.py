"""A throw-away PostgreSQL on loopback, for tests and benchmarks."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Self

import psycopg
from psycopg import sql

from moodwave.stack.ports import free_port
from moodwave.stack.servers import LOOPBACK

USER = "moodwave"
START_TIMEOUT_S = 60


def find_postgres() -> Path:
    """The folder of the server's programs: on PATH, or else Debian's newest."""
    if initdb := shutil.which("initdb"):
        return Path(initdb).resolve().parent
    if installed := list(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        return max(installed, key=lambda initdb: float(initdb.parts[-3])).parent
    raise FileNotFoundError("PostgreSQL 15 or later is not installed: apt install postgresql")


class Postgres:
    """Runs inside a `with`. `settings` are the server's own, such as `fsync="off"`.

    With `tls_pem`, a private key and its certificate, it accepts TLS connections only.
    Text sorts as in English and not by code point, as it does on most hosted servers.
    """

    folder: Path

    def __init__(self, tls_pem: bytes | None = None, **settings: str | int) -> None:
        self.port, self._password = free_port(), secrets.token_hex(16)
        self._programs, self._tls_pem = find_postgres(), tls_pem
        self._settings = {
            "listen_addresses": LOOPBACK,
            "port": self.port,
            "unix_socket_directories": "",
            "ssl": "on" if tls_pem else "off",
            **settings,
        }
        self._process: subprocess.Popen[bytes] | None = None
        self._account: dict[str, Any] = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self._account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def __enter__(self) -> Self:
        parent = "/tmp" if self._account else None  # root's TMPDIR may be closed to others
        self.folder = Path(tempfile.mkdtemp(prefix="moodwave-postgres-", dir=parent))
        try:
            self._initialise()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.stop(crash=True)
        shutil.rmtree(self.folder)

    def new_database(self) -> str:
        """The URL of a new, empty database."""
        name = f"trial_{secrets.token_hex(4)}"
        self._execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
        return self._url(name)

    def drop_database(self, url: str) -> None:
        name = sql.Identifier(url.rpartition("/")[2])
        self._execute(sql.SQL("DROP DATABASE {} WITH (FORCE)").format(name))

    def start(self) -> None:
        """Returns once it answers queries, on the same port and with the same data as before."""
        if self._process:
            return
        settings = [f"--{name}={value}" for name, value in self._settings.items()]
        self._process = self._launch("postgres", *settings)
        deadline = time.monotonic() + START_TIMEOUT_S
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                self._execute(sql.SQL("SELECT 1"))
                return
            except psycopg.OperationalError:
                time.sleep(0.05)
        self.stop(crash=True)
        raise self._failure("did not start")

    def stop(self, crash: bool = False) -> None:
        """Cuts every connection. After a `crash`, the next start recovers from the log."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait()
            self._process = None

    def _initialise(self) -> None:
        self._own(self.folder)
        self._write("password", self._password.encode())
        initdb = self._launch(
            "initdb",
            *(f"--username={USER}", "--pwfile=password", "--auth=scram-sha-256", "--no-sync"),
            *("--encoding=UTF8", "--locale=C", "--locale-provider=icu", "--icu-locale=en-US"),
        )
        if initdb.wait():
            raise self._failure("could not make its files")
        if self._tls_pem:
            self._write("data/server.key", self._tls_pem)
            self._write("data/server.crt", self._tls_pem)
            self._write("data/pg_hba.conf", b"hostssl all all all scram-sha-256\n")

    def _launch(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        command = [str(self._programs / program), "-D", str(self.folder / "data"), *arguments]
        with (self.folder / "log").open("ab") as log:
            process: subprocess.Popen[Any] = subprocess.Popen(
                command,
                cwd=self.folder,
                env={"LC_ALL": "C"},
                stdout=log,
                stderr=log,
                **self._account,
            )
        return process

    def _write(self, name: str, content: bytes) -> None:
        path = self.folder / name
        path.write_bytes(content)
        path.chmod(0o600)
        self._own(path)

    def _own(self, path: Path) -> None:
        if self._account:
            os.chown(path, self._account["user"], self._account["group"])

    def _url(self, database: str) -> str:
        return f"postgresql://{USER}:{self._password}@{LOOPBACK}:{self.port}/{database}"

    def _execute(self, statement: sql.SQL | sql.Composed) -> None:
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def _failure(self, what: str) -> RuntimeError:
        log = (self.folder / "log").read_text(errors="replace")
        return RuntimeError(f"PostgreSQL {what}:\n{log[-2000:]}")
