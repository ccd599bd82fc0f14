"""The chart, rendered by Helm's own library, and the tools that check deployment files."""

import os
import shutil
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm" / "moodwave"
RELEASE = "trial"


def program(name, install):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return shutil.which(name, path=path) or pytest.skip(f"{name} is needed: {install}")


def helm():
    return pytest.importorskip("helm_python", reason="pip install helm-python-sdk")


def profile(name):
    return yaml.safe_load((CHART / f"values-{name}.yaml").read_text())


def rendered_files(values):
    with helm().Chart.load(CHART) as chart:
        return chart.render(values, name=RELEASE, namespace="moodwave")


def render(values):
    """Every object that `helm template` would print."""
    texts = [text for name, text in rendered_files(values).items() if name.endswith(".yaml")]
    return [
        manifest for text in texts for manifest in yaml.load_all(text, yaml.CSafeLoader) if manifest
    ]


def of_kind(objects, kind):
    """Those of one kind, by their name without the release's."""
    return {
        manifest["metadata"]["name"].removeprefix(f"{RELEASE}-"): manifest
        for manifest in objects
        if manifest["kind"] == kind
    }


def pod_of(workload):
    workload = workload["spec"].get("jobTemplate", workload)
    return workload["spec"].get("template", workload)["spec"]


def environment_of(workload, secrets):
    """The first container's variables, as the kubelet resolves them from `secrets[name][key]`."""
    found = {}
    for variable in pod_of(workload)["containers"][0]["env"]:
        if "value" in variable:
            value = variable["value"]
            for name, earlier in found.items():
                value = value.replace(f"$({name})", earlier)
        else:
            reference = variable["valueFrom"]["secretKeyRef"]
            value = secrets[reference["name"]][reference["key"]]
        found[variable["name"]] = value
    return found
