"""Write docs/reference/ from the descriptions in the code: `make reference`."""

import inspect
import re
from collections.abc import Iterable, Iterator
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any, Literal, get_args, get_origin, get_type_hints
from unittest.mock import Mock, patch

import msgspec
import typer
from prometheus_client.metrics import MetricWrapperBase
from pydantic_settings import BaseSettings

from moodwave.archive.archive import archive_location
from moodwave.cli import app
from moodwave.ops.doctor.vital import keep_checking
from moodwave.ops.notifying.metrics import NotifyingMetrics
from moodwave.ops.record_metrics import watch_record
from moodwave.ops.settings import PREFIX, ClientSettings, Settings
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.stage import Context
from moodwave_gateway.bridge.uplink import Uplink  # type: ignore[import-not-found]
from moodwave_gateway.site_uploads import last_upload_gauge  # type: ignore[import-not-found]

FOLDER = Path(__file__).parent / "reference"
Row = tuple[str, ...]
"""A name first, and its description last."""


def pages() -> dict[str, str]:
    note = "<!-- Made by `make reference`. Change the descriptions in the code. -->\n"
    made = {"settings.md": _settings(), "commands.md": _commands(), "metrics.md": _metrics()}
    return {name: note + "\n\n".join(parts) + "\n" for name, parts in made.items()}


def table(header: Row, rows: Iterable[Row]) -> str:
    lines = ["| " + " | ".join(header) + " |", "|---" * len(header) + "|"]
    for name, *cells in rows:
        if not cells[-1].strip():
            raise ValueError(f"{name} has no description: give it one in the code")
        escaped = (" ".join(cell.split()).replace("|", r"\|") for cell in (f"`{name}`", *cells))
        lines.append("| " + " | ".join(escaped) + " |")
    return "\n".join(lines)


def commands() -> dict[str, Any]:
    """Every command and group, by the words that run it."""

    def walk(words: str, command: Any) -> Iterator[tuple[str, Any]]:
        yield words, command
        for name in command.list_commands(None) if is_group(command) else ():
            yield from walk(f"{words} {name}", command.get_command(None, name))

    return dict(walk("moodwave", typer.main.get_command(app)))


def is_group(command: Any) -> bool:
    return hasattr(command, "list_commands")


def _code(value: object) -> str:
    if value is None or value == "" or value == ():
        return ""
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _described(description: str | None, choices: Iterable[object]) -> str:
    listed = ", ".join(map(_code, choices))
    return f"{description} One of {listed}." if description and listed else description or ""


def _choices(annotation: object) -> list[object]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _variables(settings: type[BaseSettings]) -> Iterator[Row]:
    for name, field in settings.model_fields.items():
        about = _described(field.description, _choices(field.annotation))
        yield settings.model_config["env_prefix"] + name.upper(), _code(field.default), about


def _stage_options() -> Iterator[Row]:
    """What each of Moodwave's stages asks for when it starts."""
    asking = patch.object(Context, "options_for", autospec=True, side_effect=Context.options_for)
    with asking as options_for, TemporaryDirectory() as folder:
        for entry in distribution("moodwave").entry_points.select(group="moodwave.stages"):
            entry.load()(Context(data_dir=Path(folder)))
    for stage, options in sorted({call.args[1:] for call in options_for.call_args_list}):
        hints = get_type_hints(options, include_extras=True)
        for field in msgspec.structs.fields(options):
            meta = getattr(hints[field.name], "__metadata__", [msgspec.Meta()])[0]
            about = _described(meta.description, _choices(field.type))
            yield f"{PREFIX}{stage}_{field.name}".upper(), _code(field.default), about
    yield f"{PREFIX}ARCHIVE_URL", "", archive_location.__doc__ or ""


def _settings() -> Iterator[str]:
    header = ("Variable", "Default", "Meaning")
    yield "# Settings"
    yield "All are environment variables. An empty one counts as not set."
    yield "## The installation"
    yield table(header, _variables(Settings))
    yield "## Stages"
    yield "Commands that run stages on files also take these as `--set denoise.method=peng`."
    yield table(header, _stage_options())
    yield "## The home client"
    options = commands()["moodwave device upload"].params
    flags = [(p.envvar, "", f"As `{p.opts[0]}`. {p.help}") for p in options if p.envvar]
    yield table(header, [*flags, *_variables(ClientSettings)])


def _parameter(parameter: Any, annotation: object) -> Row:
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name.upper()).strip("[]")
        name = name if parameter.required else f"[{name}]"
    else:
        name = " / ".join([*parameter.opts, *parameter.secondary_opts])
        if not parameter.is_flag:
            name += " " + (parameter.metavar or parameter.opts[0].split("-")[-1].upper())
    default = "" if parameter.default is False else _code(parameter.default)
    about = _described(parameter.help, _choices(annotation))
    return name, "required" if parameter.required else default, about


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "`moodwave COMMAND --help` prints the same."
    every = {words: command for words, command in commands().items() if " " in words}
    yield table(
        ("Command", "Does"),
        (
            (
                words,
                f"[{inspect.cleandoc(command.help).splitlines()[0]}](#{words.replace(' ', '-')})",
            )
            for words, command in every.items()
            if words.count(" ") == 1
        ),
    )
    for words, command in every.items():
        if not command.help:
            raise ValueError(f"{words} has no description: give it a docstring")
        yield f"{'##' if words.count(' ') == 1 else '###'} {words}"
        yield inspect.cleandoc(command.help)
        if shown := [parameter for parameter in command.params if not parameter.hidden]:
            hints = get_type_hints(inspect.unwrap(command.callback))
            rows = (_parameter(parameter, hints[parameter.name]) for parameter in shown)
            yield table(("Takes", "Default", "Meaning"), rows)


def _served_by(service: str) -> dict[str, Row]:
    """Set up a service's metrics as it does, with no server behind them."""
    monitor, database, stopped = Monitor(service, 1), Context().store.database, Event()
    stopped.set()
    watch_record(service, database, monitor)
    if service == "gateway":
        Uplink(Mock(), Mock(settings=Settings.model_construct()), monitor)
        keep_checking(Mock(), monitor, stopped)
    if service == "api":
        last_upload_gauge(monitor.registry)
    families: list[tuple[Any, Any]] = [
        (family, collector._labelnames)
        for collector in monitor.registry._collector_to_names
        if isinstance(collector, MetricWrapperBase)
        for family in collector.describe()
    ]
    if service == "api":
        families += [(gauge, gauge._labelnames) for gauge in NotifyingMetrics(database).collect()]
    return {
        family.name + "_total" * (family.type == "counter"): (
            family.type,
            ", ".join(labels),
            family.documentation,
        )
        for family, labels in families
    }


def _metrics() -> Iterator[str]:
    header = ("Metric", "Type", "Labels", "Meaning")
    common = _served_by("mood")
    start_up = (FOLDER.parents[1] / "moodwave/ops/service.py").read_text()
    for name, about in re.findall(r'\.gauge\(\s*"(\w+)",\s*"(.*?)"', start_up):
        common[name] = ("gauge", "service", about)
    yield "# Metrics"
    yield (
        "Each service answers `/metrics` with these, and with Prometheus's `process_*`. No label "
        "names a person or a device.\nThe alerts are in the [runbook](../operator/runbook.md)."
    )
    yield "## Every service"
    yield table(header, ((name, *row) for name, row in common.items()))
    for service in ("gateway", "api", "fusion"):
        yield f"## Also on `{service}`"
        own = _served_by(service).items()
        yield table(header, ((name, *row) for name, row in own if name not in common))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
