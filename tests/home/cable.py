"""A network between a browser and a server on loopback, which can be cut."""

import socket
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


class Cable(ThreadingTCPServer):
    """`state` is `whole`, `cut`, or `deaf`, in which requests arrive and their answers do not."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.port, self.state, self.ends, self.lost_answers = port, "whole", [], 0
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def cut(self):
        self.state = "cut"
        for end in list(self.ends):
            _hang_up(end)

    def __exit__(self, *_):
        self.cut()
        self.shutdown()
        self.server_close()


class _Relay(BaseRequestHandler):
    def handle(self):
        cable = self.server
        if cable.state != "cut":
            with socket.create_connection(("127.0.0.1", cable.port)) as far:
                cable.ends.append(self.request)
                threading.Thread(target=self._pass, args=(self.request, far), daemon=True).start()
                self._pass(far, self.request)

    def _pass(self, source, sink):
        cable = self.server
        with suppress(OSError):
            while (data := source.recv(2**16)) and cable.state != "cut":
                if cable.state == "deaf" and sink is self.request:
                    cable.lost_answers += data.startswith(b"HTTP/1.1 200")
                    break
                sink.sendall(data)
        for end in (source, sink):
            _hang_up(end)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
