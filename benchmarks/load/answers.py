"""How long an answer to item 9 of the PHQ-9 takes to become a message, beside the load."""

import time
from collections import defaultdict
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import cycle, islice, zip_longest

from benchmarks.receivers import MailServer, Webhook
from benchmarks.stacks import add_contact, enrol, item_9_answer
from moodwave.device import Link
from moodwave.stack import Stack
from moodwave.trial.contacts import PACE

_EVERY_S = 3
_SITES = int(PACE.total_seconds() / _EVERY_S)
"""So many that no contact's messages are held back as a flood."""
_PATIENCE_S = 30


class Answers:
    """Sites take turns to send one. Half are told by e-mail, and half by webhook."""

    def __init__(self, mail: MailServer, webhook: Webhook) -> None:
        self._mail, self._webhook = mail, webhook
        self._sent: dict[str, list[float]] = defaultdict(list)
        self.settings = mail.settings | {"webhook_networks": "127.0.0.1"}

    def prepare(self, stack: Stack) -> None:
        sites = [f"clinic-{n}" for n in range(_SITES)]
        for n, site in enumerate(sites):
            enrol(stack.connections.registry, site, [site])
            address = f"{self._webhook.url}/{site}" if n % 2 else f"{site}@clinic.example"
            add_contact(stack.connections, site, address)
        self._credentials = stack.connections.accounts.issue_devices(sites)

    def send(self, seconds: float) -> None:
        with ExitStack() as online:
            count, began = int(seconds // _EVERY_S), time.time()
            links = [online.enter_context(Link(by)) for by in self._credentials[:count]]
            for n, link in enumerate(islice(cycle(links), count)):
                time.sleep(max(0.0, began + (n + 0.5) * _EVERY_S - time.time()))
                link.wait_online()
                self._sent[link.site].append(time.time())
                link.send("report", item_9_answer(datetime.now(UTC)))
            deadline = time.time() + _PATIENCE_S
            while float("inf") in self.latencies_s() and time.time() < deadline:
                time.sleep(0.2)

    def latencies_s(self) -> list[float]:
        """From each answer's leaving its device to the first message with its alert's link."""
        first_told: dict[str, dict[str, float]] = defaultdict(dict)
        for message in (*self._mail.received, *self._webhook.received):
            for link in (word for word in reversed(message.text.split()) if "/alerts/" in word):
                first_told[message.to.strip("/").partition("@")[0]].setdefault(link, message.at)
        return [
            told - sent
            for site, times in self._sent.items()
            for sent, told in zip_longest(times, first_told[site].values(), fillvalue=float("inf"))
            if sent != float("inf")
        ]
