"""Where a rank's time goes. No decision depends on it."""

import time
from collections.abc import Callable

KINDS = "solving", "cuts", "messages", "waiting", "other"


class Clock:
    """Write `with clock.solving:`. Time counts for the innermost kind, and for "other" in none."""

    def __init__(self) -> None:
        self.now: Callable[[], float] = time.perf_counter
        self._seconds, self._kinds, self._since = dict.fromkeys(KINDS, 0.0), ["other"], self.now()
        self.solving, self.cuts = _Span(self, "solving"), _Span(self, "cuts")
        self.messages, self.waiting = _Span(self, "messages"), _Span(self, "waiting")

    def _book(self) -> None:
        now = self.now()
        self._seconds[self._kinds[-1]] += now - self._since
        self._since = now

    def begin(self, kind: str) -> None:
        self._book()
        self._kinds.append(kind)

    def end(self) -> None:
        self._book()
        self._kinds.pop()

    def read(self) -> dict[str, float]:
        """The seconds of each kind so far."""
        self._book()
        return dict(self._seconds)


class _Span:
    def __init__(self, clock: Clock, kind: str) -> None:
        self._clock, self._kind = clock, kind

    def __enter__(self) -> None:
        self._clock.begin(self._kind)

    def __exit__(self, *_: object) -> None:
        self._clock.end()
