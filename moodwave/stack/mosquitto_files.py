"""Mosquitto 2.0 does not notice a failed write, so a full disk can leave its files cut short."""

import logging
from pathlib import Path

from moodwave.mqtt.accounts_file import Rebuilt, completed, is_whole
from moodwave.mqtt.client import MqttAddress
from moodwave.stack.servers import MOSQUITTO_ACCOUNTS_FILE, write_private
from moodwave.storage.store import Store

log = logging.getLogger(__name__)

_SESSIONS_FILE = "mosquitto.db"
_SESSIONS_ARE_DAMAGED = "Couldn't open database."


class MosquittoFiles:
    def __init__(self, folder: Path) -> None:
        self._accounts, self._sessions = folder / MOSQUITTO_ACCOUNTS_FILE, folder / _SESSIONS_FILE
        self._copy = self._accounts.with_suffix(".good.json")
        self._seen: tuple[int, int] | None = None

    def keep_copy(self) -> None:
        """Of the accounts, whenever they have changed and are whole."""
        status = self._accounts.stat()
        if (version := (status.st_mtime_ns, status.st_size)) != self._seen:
            if text := whole_text(self._accounts):
                write_private(self._copy, text)
            self._seen = version

    def repair(self, log_tail: str) -> None:
        if self._copy.exists() and not whole_text(self._accounts):
            write_private(self._accounts, self._copy.read_text())
            log.warning("Mosquitto's accounts were cut short, and are restored from their copy")
        if log_tail.endswith(_SESSIONS_ARE_DAMAGED) and self._sessions.exists():
            self._sessions.unlink()
            log.warning("Mosquitto's lasting sessions are lost: consumers must catch up over HTTP")


def complete_accounts(file: Path, store: Store, platform: MqttAddress) -> Rebuilt:
    """Write the accounts file if it is missing or cut short, or lacks some of the record's."""
    text = whole_text(file) or ""
    rebuilt = completed(text, store, platform.username or "", platform.password or "")
    if rebuilt.added or not text:
        write_private(file, rebuilt.text)
    return rebuilt


def whole_text(path: Path) -> str | None:
    text = path.read_text(errors="replace") if path.exists() else ""
    return text if is_whole(text) else None
