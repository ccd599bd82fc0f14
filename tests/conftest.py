import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.recordings import data_folder

pytest_plugins = [
    "tests.support.stacks",
    "tests.support.browser",
    "tests.support.postgres",
    "tests.support.valkey",
    "tests.support.servers",
]

SHARED_STACKS = ("kafka_stack", "embedded_stack", "api_stack")
LONG = (*SHARED_STACKS[:2], "record/", "end_to_end/", "api_stack", "stack/", "upgrade/", "deploy/")
SLOW_ON_POSTGRESQL = tuple(
    f"tests/{name}/" for name in ("record", "end_to_end", "stack", "upgrade", "safety")
)
"""These start installations. `make test` runs them on SQLite and the embedded bus alone."""
_STOPS = {}
"""How to stop each shared stack that is running."""

gc.set_threshold(50_000)  # imports and fixtures make many objects and little garbage
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    try:
        return data_folder()
    except FileNotFoundError as error:
        pytest.skip(str(error))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a shared stack's tests on one worker, so that it starts once. Long groups go first."""
    groups = {item: _group_of(item) for item in items}
    for item, group in groups.items():
        item.add_marker(pytest.mark.xdist_group(group))
        on_postgresql = "postgresql" in item.name and item.nodeid.startswith(SLOW_ON_POSTGRESQL)
        if on_postgresql or group == "kafka_stack":
            item.add_marker(pytest.mark.slow)
    items.sort(
        key=lambda item: next((n for n, long in enumerate(LONG) if long in groups[item]), len(LONG))
    )


def _fixtures_of(item):
    used = set(item.fixturenames)
    if "stack" in used and hasattr(item, "callspec"):
        used.add(f"{item.callspec.params.get('stack')}_stack")
    return used


def _group_of(item):
    used, module = _fixtures_of(item), item.nodeid.partition("::")[0]
    own = f"{module}/{item.name}" if "end_to_end/test_commands" in module else module
    return next((name for name in SHARED_STACKS if name in used), own.replace("[", "-").strip("]"))


def pytest_collection_finish():
    gc.collect()
    gc.freeze()


def pytest_fixture_setup(fixturedef, request):
    if fixturedef.argname in SHARED_STACKS:
        _STOPS[fixturedef.argname] = lambda: fixturedef.finish(request)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(nextitem):
    """Stop a shared stack after its last test, since it takes CPU even while idle."""
    try:
        return (yield)
    finally:
        for name in _STOPS.keys() - (_fixtures_of(nextitem) if nextitem else set()):
            _STOPS.pop(name)()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI nothing may be skipped."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped under CI: {report.longrepr}"
    return report
