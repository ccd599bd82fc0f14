"""`moodwave trial`, against a running API."""

import json
import shlex

import msgspec
import pytest
from typer.testing import CliRunner

from moodwave import MoodwaveError
from moodwave.cli.trial import app
from moodwave.device import Credential, Link


@pytest.fixture
def trial(api_stack):
    def run(line):
        result = CliRunner().invoke(
            app, shlex.split(line), env=api_stack.env, catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


def test_a_trial_set_up_by_commands_is_the_one_that_the_api_serves(trial, as_user, tmp_path):
    roster = tmp_path / "roster.csv"
    roster.write_text("participant,consented_at,device\ncli-2,2025-03-01,cli-band-2\n")
    trial("add study cli --title '[bold]Trial'")
    trial("change study cli --identity-policy enforce")
    trial("add site cli-site --study cli --time-zone Europe/Zurich --mains-hz 60")
    trial("change site cli-site --mains-hz detect")
    trial("add participant cli-1 --site cli-site --consented-at 2025-03-01")
    trial("change consent cli-1 --consented-at 2025-02-01 --consent-version v2")
    trial("add device cli-band-1 --site cli-site")
    trial("assign cli-band-1 cli-1")
    assert "participants: 1, devices: 1" in trial(f"import {roster} --site cli-site")
    trial("take-back cli-band-2 cli-2")
    trial("add user cli-user --role coordinator --site cli-site")
    token = trial("token cli-user").strip()
    client = as_user(headers={"Authorization": f"Bearer {token}"})
    for kind in ("studies", "sites", "participants", "devices"):
        listed = json.loads(trial(f"list {kind} --site cli-site --json"))[kind]
        assert listed == client.get(f"/api/v1/{kind}").json()["items"] != []
    assert "[bold]Trial" in trial("list studies --site cli-site")
    log = json.loads(trial("audit --site cli-site --json"))["entries"]
    assert (len(log), {entry["actor"] for entry in log}) == (12, {"(command line)"})
    trial("reset cli-user")
    assert client.get("/api/v1/session").status_code == 401


def test_links_and_credentials_work(trial, site, as_user, api_stack, tmp_path):
    address, _, secret = trial(f"link {site}-ann").strip().partition("#")
    assert address == f"{api_stack.http_url}/sign-in"
    assert as_user().post("/api/v1/session", json={"link": secret}).is_success

    trial(f"revoke {site}-ann-band")
    trial(f"credentials {site} --out {tmp_path}/new")
    [file] = (tmp_path / "new").iterdir()
    assert (file.name, file.stat().st_mode & 0o777) == (f"{site}-ann-band.json", 0o600)
    with pytest.raises(MoodwaveError, match="cannot be written"):
        trial(f"credential {site}-ann-band --out {tmp_path}")
    with Link(msgspec.json.decode(file.read_bytes(), type=Credential)) as link:
        link.wait_online()

    assert json.loads(trial(f"consumer {site}-feed --site {site}"))["site"] == site
    trial(f"revoke --consumer {site}-consumer")
    consumers = json.loads(trial(f"list consumers --site {site} --json"))["consumers"]
    assert consumers == [{"name": f"{site}-feed", "site": site, "study": None}]
