"""Sends one message through Apprise, and says why if it failed."""

import logging
import threading
from queue import Empty, SimpleQueue

from moodwave.errors import MoodwaveError
from moodwave.ops.notifying.addresses import SILENCE_S, destination_of
from moodwave.ops.notifying.causes import TOO_SLOW, cause_of, witnessed_cause
from moodwave.ops.settings import Settings
from moodwave.trial.messages import Message

log = logging.getLogger(__name__)

GIVE_UP_S = 2 * SILENCE_S


def send(address: str, message: Message, settings: Settings) -> str | None:
    """None once the contact's server has accepted it, or else why not, within `GIVE_UP_S`."""
    outcome: SimpleQueue[str | None] = SimpleQueue()
    attempt = threading.Thread(
        target=lambda: outcome.put(_attempt(address, message, settings)), daemon=True
    )
    attempt.start()
    try:
        return outcome.get(timeout=GIVE_UP_S)
    except Empty:
        return TOO_SLOW


def _attempt(address: str, message: Message, settings: Settings) -> str | None:
    try:
        plugin = destination_of(address, settings).plugin
        if plugin.notify(title=message.title, body=message.body):
            return None
    except MoodwaveError as error:
        return str(error)
    except Exception as error:
        if cause := cause_of(error):
            return cause
        log.error("sending failed on an unexpected %s", type(error).__name__)
    return witnessed_cause()
