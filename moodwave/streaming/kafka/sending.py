"""Sends a batch so that a message over its topic's size limit fails alone."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from aiokafka.errors import MessageSizeTooLargeError, RecordListTooLargeError

from moodwave.streaming.message import Message

Send = Callable[[Message], Awaitable[Awaitable[object]]]
"""Queues a message, and gives the broker's answer to wait for."""
_TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)


async def send_all(send: Send, messages: Sequence[Message]) -> list[int]:
    """Return the places of those that are too large, once Kafka has all the others."""
    refused = await _refused(send, messages)
    # Kafka refuses a whole batch, so each of its messages is tried by itself.
    return [place for place in refused if await _refused(send, [messages[place]])]


async def _refused(send: Send, messages: Sequence[Message]) -> list[int]:
    refused, waiting = [], {}
    for place, message in enumerate(messages):
        try:
            waiting[place] = await send(message)
        except Exception as error:
            if not isinstance(error.__cause__ or error, _TOO_LARGE):  # Faust wraps it
                raise
            refused.append(place)
    answers = await asyncio.gather(*waiting.values(), return_exceptions=True)
    for place, answer in zip(waiting, answers, strict=True):
        if isinstance(answer, _TOO_LARGE):
            refused.append(place)
        elif isinstance(answer, BaseException):
            raise answer
    return sorted(refused)
