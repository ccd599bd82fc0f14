import json
import re
import subprocess
from contextlib import closing
from urllib.parse import urlencode

import pytest
import yaml

from moodwave.stack import ports
from moodwave.stack.servers import LOOPBACK
from moodwave.stack.supervisor import Supervisor
from tests.deploy.chart import CHART, ROOT, program
from tests.deploy.recording import recording
from tests.support.stacks import enrol, wait_for

ALERTS = (CHART / "files/alerts.yml").read_text()
RULES = yaml.safe_load(ALERTS)["groups"][0]["rules"]
PANELS = json.loads((CHART / "files/dashboard.json").read_text())["panels"]
CONFIG, UNIT_TESTS = (ROOT / "deploy/prometheus" / n for n in ("prometheus.yml", "alerts.test.yml"))


@pytest.mark.parametrize(
    "arguments", [("test", "rules", UNIT_TESTS), ("check", "config", "--syntax-only", CONFIG)]
)
def test_promtool_is_content(arguments):
    command = [program("promtool", "apt install prometheus"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_fires_in_a_unit_test_and_has_a_runbook_entry():
    alerts = {rule["alert"]: rule for rule in RULES if "alert" in rule}
    tests = yaml.safe_load(UNIT_TESTS.read_text())["tests"]
    fired = {c["alertname"] for test in tests for c in test["alert_rule_test"] if "exp_alerts" in c}
    entries = re.findall(
        r"^## (Moodwave\w+)", (ROOT / "docs/operator/runbook.md").read_text(), re.MULTILINE
    )
    assert set(alerts) == fired == set(entries)
    for name, rule in alerts.items():
        assert rule["annotations"]["runbook"] == f"docs/operator/runbook.md#{name.lower()}"


@pytest.fixture
def query(kafka_stack, tmp_path):
    """Asks a Prometheus that has Compose's job and rules, with the waits taken out."""
    config = yaml.safe_load(CONFIG.read_text())
    config["global"]["scrape_interval"] = "1s"
    [job] = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [
        {"targets": [f"{LOOPBACK}:{port}"], "labels": {"__meta_dns_name": name}}
        for name, port in kafka_stack.metrics_ports.items()
    ]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    hurried = ALERTS.replace("interval: 1m", "interval: 1s").replace("> 120", "> 0")
    (tmp_path / "alerts.yml").write_text(hurried)
    port = ports.free_port()
    command = [
        program("prometheus", "apt install prometheus"),
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address={LOOPBACK}:{port}",
    ]

    def ask(expression):
        answer = ports.get(LOOPBACK, port, f"/api/v1/query?{urlencode({'query': expression})}")
        return answer and json.loads(answer)["data"]["result"]

    with closing(Supervisor(tmp_path)) as supervisor:
        supervisor.start("prometheus", command, {}, lambda: ports.get(LOOPBACK, port, "/-/ready"))
        supervisor.wait_ready(["prometheus"])
        yield ask


def test_prometheus_finds_all_that_the_rules_and_the_dashboard_use(kafka_stack, query):
    wearer = enrol(kafka_stack)
    with wearer.link() as link:
        link.upload(recording())
    charted = [target["expr"] for panel in PANELS for target in panel["targets"]]
    expressions = " ".join([*charted, *(rule["expr"] for rule in RULES)])
    metrics = set(re.findall(r"\b(?:\w+:)?(?:moodwave|process)_[\w:]+", expressions))
    assert "moodwave_stalled" in metrics
    for expr in [*metrics, *(expr.replace("$__rate_interval", "1m") for expr in charted)]:
        wait_for(lambda expr=expr: query(expr), what=expr)
    wait_for(lambda: query(f'site:moodwave_last_upload:timestamp_seconds{{site="{wearer.site}"}}'))
    steady = "instance:moodwave_steady:uptime_seconds"
    wait_for(lambda: {e["metric"]["service"] for e in query(steady)} >= set(kafka_stack.services))
