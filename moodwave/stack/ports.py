"""Choosing ports, and telling when something answers on one."""

import atexit
import secrets
import socket
from collections import deque
from http.client import HTTPConnection, HTTPException

from moodwave.errors import MoodwaveError

_BELOW_EPHEMERAL = range(15000, 32000)
_MOST_RESERVED = 128
_handed_out: set[int] = set()
_reservations: deque[socket.socket] = deque()


def free_port() -> int:
    """A free port outside the range for outgoing connections, so that a restart finds it free."""
    while True:
        port = secrets.choice(_BELOW_EPHEMERAL)
        if port not in _handed_out and can_bind("127.0.0.1", port) and _reserve(port):
            _handed_out.add(port)
            return port


def _reserve(port: int) -> bool:
    """Hold the same UDP port, so that no other stack picks it before its server has bound it."""
    reservation = socket.socket(type=socket.SOCK_DGRAM)
    try:
        reservation.bind(("127.0.0.1", port))
    except OSError:
        reservation.close()
        return False
    _reservations.append(reservation)
    if len(_reservations) > _MOST_RESERVED:
        _reservations.popleft().close()
    return True


@atexit.register
def _release() -> None:
    while _reservations:
        _reservations.pop().close()


def port_or_free(host: str, port: int, variable: str) -> int:
    """The port asked for, or any free one for 0."""
    if port and not can_bind(host, port):
        raise MoodwaveError(f"cannot listen on {host}:{port}: set {variable} to a free port")
    return port or free_port()


def accepts(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), 1).close()
    except OSError:
        return False
    return True


def get(host: str, port: int, path: str) -> str | None:
    """The body of a successful HTTP answer, or None."""
    connection = HTTPConnection(host, port, timeout=5)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.read().decode() if response.status == 200 else None
    except (OSError, HTTPException):
        return None
    finally:
        connection.close()


def can_bind(host: str, port: int) -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return False
    return True
