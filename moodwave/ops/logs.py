"""One JSON object per line on standard error, with nothing about a person in it."""

import json
import logging
import traceback
from datetime import UTC, datetime

_NOISY = {
    "aiokafka": "ERROR",
    "alembic": "WARNING",
    "amqtt": "ERROR",
    "faust": "ERROR",
    "mode": "ERROR",
    "transitions": "ERROR",
}


class JsonFormatter(logging.Formatter):
    """An exception is logged by type and place. Its text may quote an event, so it is left out."""

    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info and record.exc_info[1] is not None:
            error = record.exc_info[1]
            line["error"] = type(error).__name__
            frames = traceback.extract_tb(error.__traceback__)
            line["trace"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return json.dumps(line)


def configure_logging(service: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(service))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    if level != "DEBUG":
        for name, floor in _NOISY.items():
            logging.getLogger(name).setLevel(floor)
