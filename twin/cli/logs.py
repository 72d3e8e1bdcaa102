"""What the commands that run for long have in common: their log, and their way to stop."""

import logging
import signal
import threading

from twin.render.formatter import one_line


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return one_line(super().formatMessage(record))


def log_to_stderr(level: int = logging.INFO, *, timed: bool = True) -> None:
    handler = logging.StreamHandler()
    layout = "%(asctime)s %(levelname)-7s %(message)s" if timed else "%(message)s"
    handler.setFormatter(_OneLine(layout, "%Y-%m-%dT%H:%M:%S%z"))
    logger = logging.getLogger("twin")
    logger.handlers = [handler]
    logger.setLevel(level)
    # Or influxdb-client, which logs to the root, would install a handler that repeats each line.
    logging.basicConfig(handlers=[logging.NullHandler()])
    logging.raiseExceptions = False  # A log on a full disk is no reason for a traceback.


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C or a service manager sets."""
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        # The interrupted thread may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, on_signal)
    return stop
