"""Logs go to standard error: readable on a terminal, and one JSON object a line elsewhere."""

import logging
import sys

import structlog


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().log(record.levelno, record.getMessage())


def configure_logs(level: int = logging.INFO) -> None:
    # What the solver says as it compiles is a plain line for other commands, and a log line here.
    logging.getLogger("gridclear.engine.grid.compiled").handlers = [_Forwarder()]
    on_terminal = sys.stderr.isatty()
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.dev.ConsoleRenderer(repr_native_str=True)  # quoting keeps control characters out
            if on_terminal
            else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
