"""Calls other people's parsers in a process apart, under limits on CPU time and memory.

A damaged file can make a library loop for ever, claim gigabytes or crash. Then that process
ends, and the file is refused. A process that did its job is kept for the next, as imports are slow.
"""

import atexit
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar
from warnings import catch_warnings

from moodwave.errors import MoodwaveError
from moodwave.formats import limits

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_WALL_TIMES_CPU = 30
"""Ends a call that waits without working, and any call where there is no timer of CPU."""
_RESERVE_LITTLE = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",
}
"""Memory that a pool only reserves would count against the limit."""


class Library(NamedTuple):
    module: str
    format: str
    extra: str = ""
    """The extra of Moodwave's that installs it."""
    cpu_s_per_mb: float = 0.5
    """Several times what a sound file needs."""

    def call(
        self,
        size: int,
        function: Callable[Concatenate[Any, Arguments], Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        """`function(module, ...)`, with the allowance for `size` unpacked bytes. All is pickled."""
        if find_spec(package := self.module.partition(".")[0]) is None:
            wanted = f"moodwave[{self.extra}]" if self.extra else "moodwave"
            raise MoodwaveError(f"reading {self.format} needs {package}: pip install '{wanted}'")
        cpu_s = limits.LIBRARY_CPU_S + self.cpu_s_per_mb * size / 2**20
        memory_bytes = limits.LIBRARY_MEMORY_BYTES + limits.LIBRARY_MEMORY_PER_BYTE * size
        try:
            process = _idle.pop()
        except IndexError:
            process = _start()
        if process.poll() is not None:
            _end(process)
            process = _start()
        try:
            assert process.stdin is not None
            assert process.stdout is not None
            pickle.dump((self, cpu_s, memory_bytes, function, arguments, named), process.stdin, 5)
            process.stdin.flush()
            refusal, result = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            slow = -_end(process) == getattr(signal, "SIGPROF", None)
            cause = f"was stopped after {cpu_s:,.0f} s" if slow else "failed on it"
            raise _unreadable(self.format, f"it is damaged: {package} {cause}") from None
        except BaseException:
            process.kill()
            _end(process)
            raise
        _idle.append(process)
        if refusal:
            raise MoodwaveError(refusal)
        return result  # type: ignore[no-any-return]


@contextmanager
def refusing(format_name: str) -> Iterator[None]:
    """Silence a library's warnings, and turn its failures into refusals."""
    with catch_warnings(action="ignore"):
        try:
            yield
        except (MoodwaveError, KeyboardInterrupt, SystemExit, GeneratorExit):
            raise
        except MemoryError:
            raise _unreadable(format_name, "it is damaged, or needs too much memory") from None
        except BaseException as error:  # a panic in Rust is no Exception
            cause = " ".join(str(error).split())[:300] or type(error).__name__
            raise _unreadable(format_name, cause) from None


def _unreadable(format_name: str, cause: str) -> MoodwaveError:
    return MoodwaveError(f"this {format_name} file cannot be read ({cause})")


_idle: list[subprocess.Popen[bytes]] = []


def _start() -> subprocess.Popen[bytes]:
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _RESERVE_LITTLE | paths,
    )


def _end(process: subprocess.Popen[bytes]) -> int:
    with suppress(OSError), process:
        pass
    return process.wait()


@atexit.register
def _end_idle() -> None:
    while _idle:
        (process := _idle.pop()).kill()
        _end(process)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def serve() -> None:
    """Answer the calls on standard input until it closes. What a library prints is dropped."""
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)
        while True:
            answers.write(_answer(*pickle.load(sys.stdin.buffer)))
            answers.flush()


def _answer(
    library: Library,
    cpu_s: float,
    memory_bytes: int,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    named: dict[str, Any],
) -> bytes:
    try:
        with refusing(library.format):
            module = import_module(library.module)
            with _limited(cpu_s, memory_bytes):
                return pickle.dumps((None, function(module, *arguments, **named)), 5)
    except MoodwaveError as error:
        return pickle.dumps((str(error), None))


@contextmanager
def _limited(cpu_s: float, memory_bytes: int) -> Iterator[None]:
    """The timers end the process even inside compiled code."""
    faulthandler.dump_traceback_later(_WALL_TIMES_CPU * cpu_s, exit=True)
    try:
        with _limited_by_unix(cpu_s, memory_bytes):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()


@contextmanager
def _limited_by_unix(cpu_s: float, memory_bytes: int) -> Iterator[None]:
    try:
        import resource
    except ImportError:
        yield
        return
    before, most = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(ValueError, OSError):  # a stricter limit holds, or this is not Linux
        held_pages = int(Path("/proc/self/statm").read_bytes().split()[5])
        limit = held_pages * resource.getpagesize() + memory_bytes
        resource.setrlimit(resource.RLIMIT_DATA, (limit, most))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.setitimer(signal.ITIMER_PROF, cpu_s)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_DATA, (before, most))
