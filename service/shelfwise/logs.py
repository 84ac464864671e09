"""Logging, as one JSON object a line. No caller may pass a key, a request body or a customer's attributes."""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonLines(logging.Formatter):
    """This formatter writes a record and its extra fields as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info and record.exc_info[0]:
            # The exception's message is left out, because it may quote a request.
            line |= {"error": record.exc_info[0].__name__, "stack": traceback.format_tb(record.exc_info[2])}
        return json.dumps(line, default=str)


def configure_logs(level: str) -> None:
    """Send all logs to standard error. Other libraries log only warnings and errors."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("shelfwise").setLevel(level.upper())
