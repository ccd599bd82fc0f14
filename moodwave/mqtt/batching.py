"""A paho client for a busy connection: a few system calls a turn instead of several a packet.

paho reads a packet's header a byte at a time, and wakes its network thread for each publication.
Buffering needs two of its private methods, so pyproject.toml pins its minor version.
"""

import socket
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client

_READ_BYTES = 256 * 1024
_MOST_UNSENT_BYTES = 4 * 2**20
_MOST_PACKETS_A_TURN = 2000


class BatchingClient(Client):
    """Call `reconnect`, then `exchange` at intervals from one thread. Any thread may publish."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._inbox, self._outbox = bytearray(), bytearray()
        self._drained = False
        self.on_socket_register_write = lambda *_: None  # so that publishing only queues

    def reconnect(self) -> Any:
        self._inbox, self._outbox = bytearray(), bytearray()
        return super().reconnect()

    def exchange(self) -> bool:
        """Handle what has come and send what is queued. False if the connection is gone."""
        self._drained = False
        for _ in range(_MOST_PACKETS_A_TURN):
            if self._drained or self.loop_read():
                break
        self.send_queued()
        return not self.loop_misc()

    def send_queued(self) -> None:
        self.loop_write()
        try:
            while self._outbox:
                del self._outbox[: super()._sock_send(bytes(self._outbox[:_READ_BYTES]))]
        except BlockingIOError:
            pass
        except OSError:
            self._outbox.clear()
            with suppress(OSError):  # the next read then reports the loss
                if isinstance(opened := self.socket(), socket.socket):
                    opened.shutdown(socket.SHUT_RDWR)

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._inbox:
            self._drained = True
            self._inbox += super()._sock_recv(_READ_BYTES)
            self._drained = not self._inbox
        taken = bytes(self._inbox[:bufsize])
        del self._inbox[:bufsize]
        return taken

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if len(self._outbox) >= _MOST_UNSENT_BYTES:
            raise BlockingIOError
        self._outbox += buf
        return len(buf)
