"""Why a message failed, in words of our own: those of a library or a server may hold a secret."""

import logging
import re
import smtplib
import socket
import ssl
import sys
import threading
from collections.abc import Iterator

TOO_SLOW = "the server did not answer in time"
_CAUSES: dict[type[BaseException], str] = {
    smtplib.SMTPAuthenticationError: "the mail server refused Moodwave's user name or password",
    smtplib.SMTPRecipientsRefused: "the mail server refused this address",
    smtplib.SMTPSenderRefused: "the mail server refused the sender, MOODWAVE_SMTP_FROM",
    smtplib.SMTPNotSupportedError: "the mail server offers no STARTTLS, or no login",
    smtplib.SMTPResponseException: "the mail server refused the message",
    ssl.SSLCertVerificationError: "the server's certificate is not trusted",
    ssl.SSLError: "the server does not speak TLS on that port",
    socket.gaierror: "the server's name was not found",
    TimeoutError: TOO_SLOW,
    ConnectionRefusedError: "the server refused the connection",
    OSError: "the connection to the server failed",
}
_seen = threading.local()


def witness(record: logging.LogRecord) -> bool:
    """A log filter that passes nothing. Apprise only returns False, but logs as it fails."""
    if (error := sys.exception()) is not None and (cause := cause_of(error)):
        _seen.cause = cause
    elif record.levelno >= logging.WARNING and (
        status := re.search(r"error=(\d{3})\.$", record.getMessage())
    ):
        moved = ", and redirects are not followed" if status[1].startswith("3") else ""
        _seen.cause = f"the server answered HTTP {status[1]}{moved}"
    return False


def witnessed_cause() -> str:
    """Why Apprise last failed in this thread."""
    return str(getattr(_seen, "cause", "the message could not be sent"))


def cause_of(error: BaseException) -> str | None:
    chain = list(_chain(error))
    for kind, words in _CAUSES.items():
        if found := next((link for link in chain if isinstance(link, kind)), None):
            code = getattr(found, "smtp_code", None)
            return f"{words} ({code})" if code else words
    return None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__
