"""Sends participants' reminders, in their language."""

import threading

from moodwave.ops.connections import Connections
from moodwave.ops.home.reminders import send_due
from moodwave.ops.notifying.notifier import base_url, surviving
from moodwave.streaming.worker import utc_now
from moodwave.trial.messages import Message
from moodwave.trial.protocol import Language
from moodwave.trial.reminders import TITLE

from .language import translator

_LOOK_EVERY_S = 30


def keep_reminding(connections: Connections, stop: threading.Event) -> None:
    url = base_url(connections.settings)
    while not stop.wait(_LOOK_EVERY_S):
        with surviving("the reminders"):
            send_due(connections, lambda language: reminder(language, url), utc_now())


def reminder(language: Language, url: str) -> Message:
    _ = translator(language)
    body = _("A task is waiting for you. You can also turn these reminders off there:")
    return Message(_(TITLE), f"{body}\n{url}/me")
