"""Takes from each Python that has this folder on its path what it would not have on Windows."""

import errno
import os
import signal
import sys
import warnings

import serial  # noqa: F401  it picks its half by `os.name`, and its Unix half needs what goes below

UNIX_MODULES = "crypt curses fcntl grp pty pwd readline resource syslog termios tty"
UNIX_FUNCTIONS = {
    os: """chown fchmod fdatasync fork forkpty getegid geteuid getgid getloadavg getpgid getuid
        killpg mkfifo nice O_DIRECTORY pread pwrite register_at_fork sched_getaffinity setsid
        statvfs sync sysconf uname wait4""",
    signal: """alarm ITIMER_PROF pause pthread_kill pthread_sigmask setitimer SIGALRM SIGCHLD
        SIGHUP SIGPIPE SIGPROF SIGQUIT SIGSTOP SIGUSR1""",
}


def _is_ours(frame):
    return frame.f_globals.get("__name__", "").startswith("moodwave")


def _hide(module, names):
    """From Moodwave alone: Python and the libraries know that this is not Windows."""

    class Lacking(type(module)):
        def __getattribute__(self, name):
            if name in names and _is_ours(sys._getframe(1)):
                raise AttributeError(name)
            return super().__getattribute__(name)

    module.__class__ = Lacking


def _no_links(*_, **__):
    raise OSError(errno.EPERM, "A required privilege is not held by the client")


def _refuse_open_files(event, arguments):
    """Windows neither renames nor deletes a file that is open."""
    if event in ("os.rename", "os.remove") and os.path.isdir(held := "/proc/self/fd"):  # noqa: PTH112
        paths = {os.path.realpath(path) for path in arguments[:2] if isinstance(path, str)}
        opened = {os.path.realpath(entry) for entry in os.scandir(held)}
        unnamed = sys._getframe(1).f_globals["__name__"] == "tempfile"  # it has another way there
        if paths & opened and not unnamed:
            raise PermissionError(errno.EACCES, "It is being used by another process", arguments[0])


sys.modules.update(dict.fromkeys(f"{UNIX_MODULES} {os.environ['NOT_INSTALLED']}".split()))
for module, names in UNIX_FUNCTIONS.items():
    _hide(module, frozenset(names.split()))
os.symlink = _no_links
sys.addaudithook(_refuse_open_files)
warnings.filterwarnings("error", category=EncodingWarning, module="moodwave")
