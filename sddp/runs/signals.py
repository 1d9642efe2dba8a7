"""Turning a scheduler's or a user's signal into a request to stop at the next safe point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sddp.engine.ranks import Ranks

SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGINT") if hasattr(signal, name)
]


@contextmanager
def interruptible(ranks: Ranks) -> Iterator[None]:
    def ask_to_stop(number: int, _: object) -> None:
        if number == signal.SIGINT and ranks.interrupted:
            raise KeyboardInterrupt
        ranks.interrupted = True

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, ask_to_stop) for number in SIGNALS if in_main}
    ranks.interruptible, ranks.interrupted = True, False
    try:
        yield
    finally:
        ranks.interruptible = False
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
