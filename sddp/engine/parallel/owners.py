"""Tasks that change what every host has a copy of.

Each task has a keeper on every host. One of those owns it: it does the task on its host's copy,
and sends the other keepers what they need to bring theirs up to date.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sddp.engine.parallel.ranks import Ranks
from sddp.errors import Interrupted


def keepers(hosts: Sequence[Sequence[int]], task: int) -> list[int]:
    """One rank of each host, with the owner first. Hosts take turns to own."""
    lap, turn = divmod(task, len(hosts))
    others = [ranks[task % len(ranks)] for host, ranks in enumerate(hosts) if host != turn]
    return [hosts[turn][lap % len(hosts[turn])], *others]


@contextmanager
def owning(
    ranks: Ranks, tasks: int, work: Callable[[int], Any], accept: Callable[[int, Any], None]
) -> Iterator[None]:
    """The owners do their tasks before the body, and all copies are up to date after it, even if
    it is interrupted. `accept` gets what `work` returned on another host."""
    channel, sources = ranks.channel, {}
    ranks.host.channel.meet()
    for task in range(tasks):
        owner, *others = keepers(ranks.hosts, task)
        if owner == ranks.rank:
            with ranks.clock.cuts:
                news = work(task)
            if others:
                channel.send(news, others)
        elif ranks.rank in others:
            sources[task] = owner

    def finish() -> None:
        for task, owner in sources.items():
            news = channel.receive(owner)
            with ranks.clock.cuts:
                accept(task, news)
        channel.flush()
        ranks.host.channel.meet()

    try:
        yield
    except Interrupted:
        finish()
        raise
    finish()
