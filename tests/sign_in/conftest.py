import secrets
import shutil
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyotp
import pytest

from moodwave.ops.users import NewUser, Users
from moodwave.storage import access
from moodwave_gateway.api.institution import CALLBACK
from moodwave_gateway.api.routes import sessions
from tests.gateway.api import world
from tests.gateway.api.conftest import serving
from tests.sign_in.staff import PASSWORD, Staff

PROVIDER = Path("~/.cache/moodwave/oidc").expanduser()


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    """The API is in this process, so a test can change its settings and its clock."""
    with serving(tmp_path_factory.mktemp("sign-in") / "data") as stack:
        yield stack


@pytest.fixture(scope="module")
def issuer(installation):
    if not (shutil.which("node") and (PROVIDER / "node_modules" / "oidc-provider").is_dir()):
        pytest.skip("the OpenID provider is missing: install Node.js, then run `make oidc`")
    script = Path(__file__).parents[1] / "support" / "provider.mjs"
    command = ["node", script, PROVIDER, installation.http_url + CALLBACK]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as node:
        yield next(line.strip() for line in node.stdout if line.startswith("http://"))
        node.terminate()


@pytest.fixture
def configure(installation, monkeypatch):
    def change(**settings):
        for name, value in settings.items():
            monkeypatch.setattr(installation.settings, name, value)

    return change


@pytest.fixture
def institution(issuer, configure):
    client = {"oidc_client_id": "moodwave", "oidc_client_secret": "the client's secret"}
    configure(oidc_issuer=issuer, **client)
    return issuer


class Clock:
    def __init__(self):
        self.now = datetime.now(UTC)

    def next_code(self, secret):
        """What the app shows half a minute later."""
        self.now += timedelta(seconds=30)
        return pyotp.TOTP(secret).at(self.now)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(sessions, "utc_now", lambda: clock.now)
    return clock


@pytest.fixture(scope="session")
def cheap_hash():
    salted = access.Password(b"salt", b"", n=2, r=1, p=1)
    return access.Password(b"salt", salted.derive(PASSWORD), n=2, r=1, p=1)


@pytest.fixture
def new_staff(installation, clock, cheap_hash):
    """Adds someone with a password and no second factor, as in release 1."""
    store = installation.connections.store
    users = Users(store, installation.connections.registry, "admin")
    with ExitStack() as clients:

        def open_client(user=None):
            address = {"X-Forwarded-For": secrets.token_hex(4)}
            return clients.enter_context(world.client(installation, user, headers=address))

        def add(role="researcher"):
            user = users.add(NewUser(id=f"u-{secrets.token_hex(3)}", role=role))
            access.sign_out_everywhere(store, user, password=cheap_hash)
            return Staff(user.id, users, open_client, clock)

        yield add


@pytest.fixture
def kim(new_staff):
    return new_staff()


@pytest.fixture
def admin(installation):
    with world.client(installation, "admin") as client:
        yield client
