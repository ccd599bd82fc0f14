import pytest
import yaml

from moodwave.ops.service import installed_services
from moodwave.ops.settings import PREFIX, Settings
from moodwave.streaming.kafka.address import KafkaAddress
from moodwave.streaming.kafka.tuning import group_id
from moodwave.streaming.stage import UNHURRIED_S, installed_stages, load_stage
from tests.deploy.chart import (
    CHART,
    environment_of,
    helm,
    of_kind,
    pod_of,
    profile,
    render,
    rendered_files,
)

WITHOUT_DATABASE = {"existingSecret": "moodwave", "storage": {"existingClaim": "data"}}
LEAST = WITHOUT_DATABASE | {"databaseSecret": "record"}
PROFILES = {"least": LEAST} | {name: profile(name) for name in ("evaluation", "three-sites")}
KEYS = ("bus-url", "database-url", "redis-url", "mqtt-url", "password", "smtp-password")
SECRETS = {"moodwave": {key: key for key in KEYS}, "record": {"database-url": "its own"}}
CUSTOM_KINDS = {"HTTPRoute", "ScaledObject", "ServiceMonitor", "PrometheusRule"}


@pytest.fixture(scope="module", params=PROFILES)
def objects(request):
    return render(PROFILES[request.param])


@pytest.fixture(scope="module")
def trial():
    return render(PROFILES["three-sites"])


def lint(values):
    return helm().lint(CHART, values, strict=True, kube_version="1.33.0")["errors"]


@pytest.mark.parametrize("name", PROFILES)
def test_the_chart_lints(name):
    assert lint(PROFILES[name]) == []


@pytest.mark.parametrize(("name", "version"), [("evaluation", "1.27"), ("three-sites", "1.35")])
def test_objects_fit_the_kubernetes_schemas(name, version):
    schemas = pytest.importorskip("kubernetes_validate", reason="pip install kubernetes-validate")
    for manifest in render(PROFILES[name]):
        if manifest["kind"] not in CUSTOM_KINDS:
            assert schemas.validate(manifest, version, strict=True)


def test_every_service_has_a_deployment_a_service_and_a_budget(objects):
    deployments = of_kind(objects, "Deployment")
    assert sorted(deployments) == installed_services()
    for name, deployment in deployments.items():
        [container] = pod_of(deployment)["containers"]
        assert container["args"] == ["run", name]
        assert container["readinessProbe"]["httpGet"]["path"] == "/readyz"
        assert container["livenessProbe"]["httpGet"]["path"] == "/healthz"
        labels = deployment["spec"]["template"]["metadata"]["labels"].items()
        budget = of_kind(objects, "PodDisruptionBudget")[name]
        assert budget["spec"]["selector"]["matchLabels"].items() <= labels
        assert of_kind(objects, "Service")[name]["spec"]["selector"].items() <= labels


def test_every_pod_is_restricted_and_limited(objects):
    kinds = ("Deployment", "StatefulSet", "CronJob", "Job", "Pod")
    for pod in (pod_of(manifest) for manifest in objects if manifest["kind"] in kinds):
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert pod["automountServiceAccountToken"] is pod["enableServiceLinks"] is False
        volumes = {volume["name"] for volume in pod.get("volumes", [])}
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            assert set(container["resources"]["limits"]) == {"cpu", "memory"}
            mounted = {mount["name"] for mount in container.get("volumeMounts", [])}
            assert mounted - {"data"} <= volumes


def test_variables_are_settings_and_only_two_services_hold_the_brokers_account(objects):
    known = {
        PREFIX + name.upper() for name in [*Settings.model_fields, "archive_url", "fusion_rules"]
    }
    for name, deployment in of_kind(objects, "Deployment").items():
        variables = environment_of(deployment, SECRETS)
        assert {key for key in variables if key.startswith(PREFIX)} <= known
        assert ("MOODWAVE_MQTT_URL" in variables) == (name in ("api", "gateway"))


def test_only_the_api_is_given_the_mail_server_and_may_reach_it(trial, monkeypatch):
    deployments = of_kind(trial, "Deployment")
    assert [name for name, deployment in deployments.items() if "SMTP" in str(deployment)] == [
        "api"
    ]
    for name, value in environment_of(deployments["api"], SECRETS).items():
        monkeypatch.setenv(name, value)
    settings = Settings()
    assert (settings.smtp_host, settings.smtp_password) == ("mail.example.org", "smtp-password")
    assert settings.public_url == "https://trial.example.org"

    def egress(objects):
        return of_kind(objects, "NetworkPolicy")["api"]["spec"].get("egress")

    assert egress(trial) == [{"to": [], "ports": [{"port": 443}, {"port": settings.smtp_port}]}]
    assert egress(render(LEAST | {"webhooks": {"ports": []}})) is None
    assert "from" in str(lint(LEAST | {"smtp": {"host": "mail.example.org"}}))


def test_only_the_api_is_given_the_means_of_signing_in_and_may_reach_the_issuer(monkeypatch):
    oidc = {"issuer": "https://login.example.org:8443/staff", "clientId": "trial", "acr": "mfa"}
    own = {"existingSecret": "sign-in"}
    objects = render(LEAST | {"signIn": own | {"requireSecondFactor": True, "oidc": oidc | own}})
    deployments = of_kind(objects, "Deployment")
    held = {"sign-in": {"secret-key": "the key", "oidc-client-secret": "the secret"}}
    for name, value in environment_of(deployments.pop("api"), SECRETS | held).items():
        monkeypatch.setenv(name, value)
    settings = Settings()
    assert (settings.oidc_issuer, settings.oidc_client_id, settings.oidc_acr) == (*oidc.values(),)
    assert (settings.secret_key, settings.oidc_client_secret) == ("the key", "the secret")
    assert settings.require_second_factor
    assert "sign-in" not in str(deployments)
    assert {"port": 8443} in of_kind(objects, "NetworkPolicy")["api"]["spec"]["egress"][0]["ports"]
    assert "existingSecret" in str(lint(LEAST | {"signIn": {"requireSecondFactor": True}}))


def test_the_api_and_the_archive_share_their_storage(trial):
    def holders(objects, word):
        return {
            name
            for name, deployment in of_kind(objects, "Deployment").items()
            if word in str(deployment)
        }

    assert (
        holders(trial, "moodwave-s3") == holders(render(LEAST), "claimName") == {"api", "archive"}
    )


def test_the_api_can_rewrite_the_archive_on_a_claim():
    for values in (LEAST, PROFILES["evaluation"]):
        deployments = of_kind(render(values), "Deployment")
        api, archive = (pod_of(deployments[name]) for name in ("api", "archive"))
        assert api["securityContext"] == archive["securityContext"]
        assert api["volumes"] == archive["volumes"]
        assert "readOnly" not in str(api["volumes"])
        assert {"name": "data", "mountPath": "/data"} in api["containers"][0]["volumeMounts"]


@pytest.mark.parametrize(
    ("name", "url"),
    [
        ("least", "its own"),
        ("three-sites", "database-url"),
        ("evaluation", "postgresql://moodwave:password@trial-postgres:5432/moodwave"),
    ],
)
def test_every_service_is_given_the_database_and_may_reach_it(name, url):
    objects = render(PROFILES[name])
    for deployment in of_kind(objects, "Deployment").values():
        assert environment_of(deployment, SECRETS)["MOODWAVE_DATABASE_URL"] == url
    assert {"port": 5432} in of_kind(objects, "NetworkPolicy")["all"]["spec"]["egress"][-1]["ports"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (WITHOUT_DATABASE, "No PostgreSQL is given.*databaseSecret.*database-url"),
        (PROFILES["evaluation"] | {"databaseSecret": "record"}, "databaseSecret would be ignored"),
    ],
)
def test_a_release_needs_exactly_one_database(values, message):
    with pytest.raises(helm().HelmError, match=message):
        render(values)


@pytest.mark.parametrize(("name", "most"), [("least", 68), ("three-sites", 204)])
def test_the_notes_count_the_connections_that_the_docs_state(name, most):
    notes = rendered_files(PROFILES[name])["moodwave/templates/NOTES.txt"]
    assert f"up to {most} connections" in notes
    assert f"| {most} |" in (CHART.parents[1] / "docs/operator/deploy.md").read_text()


def test_the_evaluations_postgres_has_the_services_account_and_room_for_them():
    server = of_kind(render(PROFILES["evaluation"]), "StatefulSet")["postgres"]
    variables, [container] = environment_of(server, SECRETS), pod_of(server)["containers"]
    assert (variables["POSTGRES_USER"], variables["POSTGRES_PASSWORD"]) == ("moodwave", "password")
    mounts = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
    assert mounts[variables["PGDATA"].rpartition("/")[0]] == "data"
    assert container["command"][-1] == "max_connections=88"


def test_the_evaluation_reaches_its_own_servers():
    objects = render(PROFILES["evaluation"])
    variables = environment_of(of_kind(objects, "Deployment")["gateway"], SECRETS)
    assert variables["MOODWAVE_BUS_URL"] == "kafka://trial-kafka:9092"
    assert variables["MOODWAVE_REDIS_URL"] == "redis://:password@trial-redis:6379"
    assert variables["MOODWAVE_MQTT_URL"] == "mqtt://_platform:password@trial-mosquitto:1883"
    assert of_kind(objects, "Service")["postgres"]["spec"]["ports"][0]["port"] == 5432
    files = of_kind(objects, "ConfigMap")["servers"]["data"]
    for name, port in {"kafka": 9092, "redis": 6379, "mosquitto": 1883}.items():
        assert of_kind(objects, "Service")[name]["spec"]["ports"][0]["port"] == port
        command = pod_of(of_kind(objects, "StatefulSet")[name])["containers"][0]["command"]
        [path] = [word for word in command if word.startswith("/etc/moodwave/")]
        assert path.removeprefix("/etc/moodwave/") in files


def test_each_service_has_a_count_or_one_scaler(trial):
    on_lag, on_cpu = of_kind(trial, "ScaledObject"), of_kind(trial, "HorizontalPodAutoscaler")
    assert "denoise" in on_lag
    assert "gateway" in on_cpu
    for name, deployment in of_kind(trial, "Deployment").items():
        assert ("replicas" in deployment["spec"]) + (name in on_lag) + (name in on_cpu) == 1
    for name, scaler in on_lag.items():
        assert scaler["spec"]["triggers"][0]["metadata"]["consumerGroup"] == group_id(name)


def test_the_chart_ships_the_tested_alerts_and_dashboard(trial):
    alerts = yaml.safe_load((CHART / "files/alerts.yml").read_text())
    assert of_kind(trial, "PrometheusRule")["monitoring"]["spec"] == alerts
    dashboard = of_kind(trial, "ConfigMap")["monitoring"]["data"]["moodwave.json"]
    assert dashboard == (CHART / "files/dashboard.json").read_text()


def test_options_and_a_further_stage_arrive_as_written():
    options = {"FUSION_LATE_DAYS": 7, "FEATURES_COVARIANCE": False, "LOG_LEVEL": 'a: "b" #c'}
    more = {"options": options, "services": {"emg": {}}, "kafka": {"retentionSeconds": 1209600}}
    variables = environment_of(of_kind(render(LEAST | more), "Deployment")["emg"], SECRETS)
    assert [variables[PREFIX + name] for name in options] == ["7", "false", 'a: "b" #c']
    assert variables["MOODWAVE_BUS_RETENTION_S"] == "1209600"


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"storage": LEAST["storage"]}, "existingSecret"),
        ({"existingSecret": "moodwave"}, "archiveUrl"),
        (LEAST | {"ingress": {"enabled": True, "host": "example.org"}}, "tlsSecret"),
        (LEAST | {"httpRoute": {"enabled": True, "host": "example.org"}}, "parentRefs"),
        (LEAST | {"backup": {"restore": "a.tar"}}, "existingClaim"),
        (LEAST | {"prefix": "a.b"}, "prefix"),
        (LEAST | {"services": {"mood": {"replica": 2}}}, "replica"),
        (LEAST | {"options": {"MOODWAVE_LOG_LEVEL": "INFO"}}, "MOODWAVE_LOG_LEVEL"),
        (LEAST | {"options": {"REDIS_URL": "redis://:secret@redis"}}, "REDIS_URL"),
        (LEAST | {"options": {"DATABASE_URL": "postgresql://:secret@host"}}, "DATABASE_URL"),
        (LEAST | {"evaluation": {"enabled": True}}, "kafka/replicas"),
    ],
)
def test_the_schema_names_a_missing_or_wrong_value(values, named):
    assert named in "".join(lint(values))


@pytest.mark.parametrize(
    ("services", "named"),
    [
        ({"mood": {"scaleOn": "lag"}}, "keda.bootstrapServers"),
        ({"api": {"scaleOn": "lag"}}, "services.api.scaleOn"),
        ({"mood": {"replicas": 13}}, "services.mood.replicas"),
        ({"mood": {"scaleOn": "cpu", "replicas": 7}}, "services.mood.maxReplicas"),
    ],
)
def test_scaling_that_cannot_work_is_refused(services, named):
    with pytest.raises(helm().HelmError, match=named):
        render(LEAST | {"services": services})


def test_the_route_has_no_timeout_and_its_proxy_is_let_in_and_trusted(trial):
    route = of_kind(trial, "HTTPRoute")["api"]["spec"]
    [rule] = route["rules"]
    assert (route["hostnames"], rule["timeouts"]) == (["trial.example.org"], {"request": "0s"})
    assert rule["backendRefs"] == [{"name": "trial-api", "port": 8080}]
    assert "gateways" in str(of_kind(trial, "NetworkPolicy")["api"]["spec"]["ingress"])
    variables = environment_of(of_kind(trial, "Deployment")["api"], SECRETS)
    assert variables["FORWARDED_ALLOW_IPS"] == "10.42.0.0/16"


def test_release_1s_ingress_still_works_and_another_must_name_its_namespace():
    ingress = {"enabled": True, "host": "a.example.org", "tlsSecret": "a", "trustedProxies": "::1"}
    objects = render(LEAST | {"ingress": ingress | {"className": "nginx"}})
    assert of_kind(objects, "Ingress")
    assert "ingress-nginx" in str(of_kind(objects, "NetworkPolicy")["api"])
    with pytest.raises(helm().HelmError, match="ingressNamespace"):
        render(LEAST | {"ingress": ingress | {"className": "traefik"}})


def test_pods_may_reach_a_managed_kafka_and_the_ports_that_the_values_name():
    values = {
        "storage": {"archiveUrl": "s3://a/b?endpoint_override=s3.example.org:9000&region=a"},
        "keda": {"bootstrapServers": "a.example.org:19092,b.example.org:29092"},
    }
    egress = of_kind(render(LEAST | values), "NetworkPolicy")["all"]["spec"]["egress"][-1]["ports"]
    for port in (9096, 5432, 9000, 19092, 29092):
        assert any(rule["port"] <= port <= rule.get("endPort", rule["port"]) for rule in egress)


def test_what_operators_set_reaches_every_pod():
    affinity = {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": []}}
    defaults = {"priorityClassName": "high", "affinity": affinity}
    defaults |= {"podLabels": {"team": "a"}, "podAnnotations": {"mesh": "off"}}
    values = PROFILES["three-sites"] | {
        "serviceAccountName": "trial",
        "prefix": "north",
        "defaults": defaults,
        "extraEnv": [{"name": "TZ", "value": "UTC"}],
        "image": {"digest": f"sha256:{'0' * 64}"},
    }
    objects = render(values)
    for workload in (one for one in objects if one["kind"] in ("Deployment", "CronJob", "Job")):
        pod, variables = pod_of(workload), environment_of(workload, SECRETS)
        assert (pod["serviceAccountName"], pod["priorityClassName"]) == ("trial", "high")
        assert pod["affinity"] == affinity
        assert pod["containers"][0]["image"].endswith(f":0.1.0@sha256:{'0' * 64}")
        assert (variables["TZ"], variables["MOODWAVE_PREFIX"]) == ("UTC", "north")
        assert "'team': 'a'" in str(workload)
        assert "'mesh': 'off'" in str(workload)
    [trigger] = of_kind(objects, "ScaledObject")["mood"]["spec"]["triggers"]
    group = KafkaAddress.parse("kafka://kafka", None, "north").group("mood")
    assert trigger["metadata"]["consumerGroup"] == group
    assert "topic" not in trigger["metadata"], "so KEDA counts all that the group reads"


def test_a_service_with_no_replicas_stays_stopped():
    services = {"mood": {"replicas": 0, "scaleOn": "cpu"}, "archive": {"replicas": 2}}
    objects = render(LEAST | {"services": services})
    replicas = {name: d["spec"]["replicas"] for name, d in of_kind(objects, "Deployment").items()}
    assert (replicas["mood"], replicas["archive"], replicas["views"]) == (0, 2, 1)
    assert not of_kind(objects, "HorizontalPodAutoscaler")
    assert "trial-mood" not in str(of_kind(objects, "Pod")["test"])


def test_the_backup_has_the_archive_and_nothing_runs_during_a_restore(trial):
    backup = of_kind(trial, "CronJob")["backup"]
    assert pod_of(backup)["containers"][0]["args"] == ["archive", "backup", "/backups", "--keep=7"]
    assert "moodwave-s3" in str(backup)
    assert not backup["spec"]["suspend"]
    restoring = {"backup": {"existingClaim": "backups", "restore": "a.tar"}}
    objects = render(PROFILES["three-sites"] | restoring)
    assert {one["spec"]["replicas"] for one in of_kind(objects, "Deployment").values()} == {0}
    assert not of_kind(objects, "ScaledObject") | of_kind(objects, "HorizontalPodAutoscaler")
    assert of_kind(objects, "CronJob")["backup"]["spec"]["suspend"]
    [container] = pod_of(of_kind(objects, "Job")["restore"])["containers"]
    assert container["args"] == ["archive", "restore", "/backups/a.tar"]


def test_no_pod_waits_for_a_hook_that_waits_for_it(objects):
    """Helm runs a post-install hook once the pods are ready. Services migrate the record."""
    jobs = of_kind(objects, "Job").values()
    assert [pod_of(job)["containers"][0]["args"] for job in jobs] == [["prepare", "topics"]]
    deployments = of_kind(objects, "Deployment").values()
    assert not any("initContainers" in pod_of(deployment) for deployment in deployments)


def test_the_stages_that_can_wait_weigh_less_here_and_under_compose(objects):
    unhurried = {name for name in installed_stages() if load_stage(name).gather_s >= UNHURRIED_S}
    millicores = {
        name: int(pod_of(deployment)["containers"][0]["resources"]["requests"]["cpu"][:-1])
        for name, deployment in of_kind(objects, "Deployment").items()
    }
    assert {
        name for name, cpu in millicores.items() if cpu == min(millicores.values())
    } == unhurried
    compose = yaml.safe_load((CHART.parents[1] / "deploy/compose.yaml").read_text())["services"]
    assert {name for name in millicores if "cpu_shares" in compose[name]} == unhurried
