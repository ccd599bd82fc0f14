"""One installation on each database, and a site of its own for each test.

Tests here spend most of their time waiting for results. So those of a module that are marked
`together` all start when the first of them does, each in a thread, and take `site` alone.
"""

from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from moodwave.ops.service import installed_services
from tests.support.sites import TrialSite, new_installation

SERVICES = sorted(set(installed_services()) - {"playlist", "neurofeedback"})
OUTCOME = pytest.StashKey[Future]()


def pytest_configure(config):
    config.addinivalue_line("markers", "together: runs beside the others of its module")


@pytest.fixture(scope="module")
def sqlite_installation(tmp_path_factory):
    with new_installation(tmp_path_factory.mktemp("sqlite"), services=SERVICES) as running:
        yield running


@pytest.fixture(scope="module")
def postgresql_installation(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("postgresql")
    with new_installation(folder, postgres.new_database(), services=SERVICES) as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def installation(request):
    return request.getfixturevalue(f"{request.param}_installation")


@pytest.fixture
def site(request, installation):
    """A test that runs in a thread gets its site there."""
    return None if _is_together(request.node) else TrialSite(installation)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if not _is_together(pyfuncitem):
        return None
    if OUTCOME not in pyfuncitem.stash:
        installation = pyfuncitem.funcargs["installation"]
        alike = [item for item in pyfuncitem.session.items if _group(item) == _group(pyfuncitem)]
        threads = ThreadPoolExecutor(len(alike))
        for item in alike:
            item.stash[OUTCOME] = threads.submit(_run, item, installation)
        threads.shutdown(wait=False)
    pyfuncitem.stash[OUTCOME].result()
    return True


def _is_together(item):
    return item.get_closest_marker("together") is not None


def _group(item):
    return _is_together(item) and (item.path, item.callspec.params["installation"])


def _run(item, installation):
    params = {name: value for name, value in item.callspec.params.items() if name != "installation"}
    item.obj(TrialSite(installation), **params)
