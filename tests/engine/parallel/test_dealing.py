import numpy as np
import pytest

from sddp.engine.parallel.clock import Clock
from sddp.engine.parallel.dealing import plan, seats
from sddp.engine.parallel.owners import keepers

HOSTS = [[0, 1, 2, 3, 4, 5], [6, 7], [8, 9, 10, 11]]


def test_hosts_get_work_in_proportion_to_their_ranks_and_the_hardest_first():
    weights = np.random.default_rng(0).lognormal(0, 0.5, 240)
    order, host = plan(weights, seats(HOSTS), hold_back=False)
    assert weights[order].tolist() == sorted(weights, reverse=True)
    assert np.bincount(host).tolist() == [120, 40, 80]
    for_each_rank = np.bincount(host, weights[order]) / [6, 2, 4]
    assert for_each_rank == pytest.approx(weights.sum() / 12, rel=0.03)


def test_only_the_easiest_units_are_held_back_and_never_a_ranks_first():
    _, host = plan(np.arange(100.0), seats(HOSTS), hold_back=True)
    assert (host[:60] >= 0).all()
    assert (host[60:] == -1).all()
    assert (plan(np.ones(12), seats(HOSTS), hold_back=True)[1] >= 0).all()


def test_each_task_has_a_keeper_on_every_host_and_owners_are_spread():
    lists = [keepers(HOSTS, task) for task in range(6)]
    assert all(len(set(own) & set(host)) == 1 for own in lists for host in HOSTS)
    assert len({own[0] for own in lists}) == 6


def test_time_counts_for_the_innermost_kind():
    clock = Clock()
    clock.now = iter([0, 1, 3, 7, 15, 31]).__next__
    before = clock.read()
    with clock.solving, clock.waiting:
        pass
    spent = {kind: seconds - before[kind] for kind, seconds in clock.read().items()}
    assert spent == pytest.approx(
        {"solving": 10, "cuts": 0, "messages": 0, "waiting": 4, "other": 17}
    )
