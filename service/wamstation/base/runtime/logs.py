"""Logs go to stderr: for people on a terminal, as JSON lines anywhere else."""

import argparse
import logging
import sys

import structlog
from structlog.typing import Processor

LEVELS = "debug", "info", "warning", "error"


def add_log_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--log-level", choices=LEVELS, default="info", help="the least that is logged (default: info)")


def configure_logs(level: str = "info") -> None:
    stamps: list[Processor] = [structlog.processors.add_log_level, structlog.processors.TimeStamper(fmt="iso")]
    # Plain tracebacks, since the rich ones show local variables; repr, so that a feeder's text cannot move the cursor.
    render: list[Processor] = [
        structlog.processors.format_exc_info,
        structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback, repr_native_str=True)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer(default=str),
    ]
    # Through `logging`, which survives a full disk or a closed pipe and also carries the libraries' warnings.
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *stamps, *render]
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("wamstation").setLevel(level.upper())
    for library in "amqtt", "transitions", "mqtt":  # they report routine disconnections as errors
        logging.getLogger(library).setLevel(logging.CRITICAL)
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=lambda *_: logging.getLogger("wamstation"),
        wrapper_class=structlog.stdlib.BoundLogger,
    )


def warn_in_log(text: str) -> None:
    structlog.get_logger().warning("check the configuration", doubt=text)
