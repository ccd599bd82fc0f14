"""`python -m benchmarks.image`: replays the Dockerfile in a clean Debian root, and runs the result.

It is for a machine without a container engine, and needs root and debootstrap. Debian's Python 3.11
stands in for that of the base images. PIP_* variables and /etc/pip.conf apply as they do outside.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
_PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_PIP_CERT = "/etc/ssl/certs/ca-certificates.crt"
_START_WITHIN_S = 600


class Stage:
    def __init__(self, base: Path, root: Path) -> None:
        subprocess.run(["cp", "-a", base, root], check=True)
        self.root, self.folder, self.user, self.env = root, "/", "0:0", {"PATH": _PATH}
        self.health_check: list[str] = []

    def command(self, *words: str, **env: str) -> list[str]:
        variables = [f"{name}={value}" for name, value in (self.env | env).items()]
        inside = ["env", "-i", f"--chdir={self.folder}", *variables, *words]
        return ["chroot", f"--userspec={self.user}", str(self.root), *inside]

    def run(self, *words: str, **env: str) -> None:
        subprocess.run(self.command(*words, **env), check=True)

    def at(self, path: str) -> Path:
        return self.root / Path(self.folder, path).relative_to("/")

    def apply(self, instruction: str, rest: str, stages: dict[str, "Stage"]) -> None:
        if instruction == "RUN":
            pip = {name: value for name, value in os.environ.items() if name.startswith("PIP_")}
            self.run("sh", "-c", rest, **pip | {"PIP_CERT": _PIP_CERT})
        elif instruction == "WORKDIR":
            self.folder = rest
            self.at(".").mkdir(parents=True, exist_ok=True)
        elif instruction == "COPY":
            *sources, target = rest.split()
            origin = ROOT
            if sources[0].startswith("--from="):
                origin = stages[sources.pop(0).removeprefix("--from=")].root
            for source in (origin / name.lstrip("/") for name in sources):
                subprocess.run(["cp", "-a", source, self.at(target)], check=True)
        elif instruction == "ENV":
            pairs = shlex.split(rest.replace("$PATH", self.env["PATH"]))
            self.env |= dict(pair.split("=", 1) for pair in pairs)
        elif instruction == "USER":
            self.user = "0:0" if rest == "root" else rest
        elif instruction == "HEALTHCHECK":
            self.health_check = json.loads(rest.partition("CMD")[2])
        elif instruction not in ("EXPOSE", "ENTRYPOINT", "CMD"):
            sys.exit(f"{instruction} cannot be replayed")


def clean_root(base: Path) -> None:
    packages = "--include=python3,python3-venv,python-is-python3,ca-certificates"
    command = ["debootstrap", "--variant=minbase", packages, "bookworm", str(base)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    shutil.copy(os.environ.get("PIP_CERT", _PIP_CERT), base / _PIP_CERT.lstrip("/"))
    for name in ("etc/pip.conf", "etc/hosts"):
        if Path("/", name).exists():
            shutil.copy(Path("/", name), base / name)


def instructions(dockerfile: str) -> list[tuple[str, str]]:
    return re.findall(r"^([A-Z]+) +(.*)", dockerfile.replace("\\\n", " "), re.MULTILINE)


def build(base: Path) -> Stage:
    stages: dict[str, Stage] = {}
    for instruction, rest in instructions((ROOT / "deploy/Dockerfile").read_text()):
        if instruction == "FROM":
            stage = stages[rest.split()[-1]] = Stage(base, base.with_name(f"stage-{len(stages)}"))
        else:
            stage.apply(instruction, rest, stages)
    return stage


def add_plug_in(image: Stage) -> None:
    """By the lines in the docs."""
    [lines] = re.findall(
        r"```dockerfile\n(.*?)```", (ROOT / "docs/operator/deploy.md").read_text(), re.DOTALL
    )
    for instruction, rest in instructions(lines)[1:]:
        image.apply(instruction, rest, {})


def try_out(image: Stage) -> None:
    """As its user: every service, the health check, the doctor, and a backup."""
    local = {"MOODWAVE_HOST": "127.0.0.1", "MOODWAVE_HTTP_PORT": "0", "MOODWAVE_MQTT_PORT": "0"}
    running = image.at("/data/running.json")
    with subprocess.Popen(
        image.command("moodwave", "up", **local), stdout=subprocess.DEVNULL
    ) as up:
        try:
            deadline = time.monotonic() + _START_WITHIN_S
            while not running.exists():
                if up.poll() is not None or time.monotonic() > deadline:
                    sys.exit("the services did not start")
                time.sleep(0.2)
            port = json.loads(running.read_text())["metrics"]["emg"]
            image.run(*(word.replace("9100", str(port)) for word in image.health_check))
            image.run("moodwave", "doctor")
            image.run("moodwave", "archive", "backup", "/backups")
        finally:
            up.terminate()
    image.run("moodwave", "demo", "--headless", **local)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="moodwave-image-") as folder:
        clean_root(base := Path(folder, "base"))
        image = build(base)
        image.run("du", "-sm", "/opt/moodwave")
        add_plug_in(image)
        try_out(image)
    print("The image's steps work, and so does what they make.")


if __name__ == "__main__":
    main()
