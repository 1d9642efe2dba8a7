"""Real ranks, on one host and on two of unequal size, against one rank's own answers."""

import pytest

from tests.cases import run

TWO_HOSTS = {"MPIR_CVAR_NUM_CLIQUES": "2"}
"""MPICH then takes the ranks for those of two hosts."""

SHARED = """
import os, time, numpy as np, pytest
from sddp.engine.cuts.pool import CutPool
from sddp.engine.parallel import channel
from sddp.engine.parallel.ranks import world
from sddp.errors import InputError

ranks = world()
channel._PIECE_BYTES = 1024  # so that long messages are split, as those over 2 GiB are

def same(a, b):
    a, b = a.arrays(), b.arrays()
    return a.keys() == b.keys() and all(a[name].tobytes() == b[name].tobytes() for name in a)

def bowl(seed, count):
    states = np.random.default_rng(seed).normal(size=(count, 3))
    factor = np.arange(1.0, 6.0) * (1 + seed / 9)
    return states, (states**2).sum(axis=1)[:, None] * factor, 2 * states[:, None] * factor[:, None]

with ranks.together():
    alone, shared = CutPool(5, 3, 0.0), CutPool(5, 3, 0.0)
    for pool in (alone, shared)[: 1 if ranks.host.rank else 2]:
        pool.add(*bowl(0, 9))
        pool.add_feasibility_cut(1, np.ones(4), np.zeros(6))
    shared.share(ranks)
    assert same(alone, shared)
    restores = alone.snapshot(), shared.snapshot()
    for seed, count in enumerate((1, 150, 40, 0)):
        gains = [pool.add(*bowl(seed, count), above_average=count > 99) for pool in (alone, shared)]
        assert gains[0].tobytes() == gains[1].tobytes() and same(alone, shared)
    for pool in (alone, shared):
        pool.raise_cuts(2, np.arange(pool.counts[2]) / 7)
        pool.insert(4, np.ones(4), np.zeros(3))
    assert same(alone, shared) and shared.counts.min() > 40
    for restore in restores:
        restore()
    assert same(alone, shared) and shared.counts.max() == 9
    if ranks.host.size > 1:
        with pytest.raises(ValueError, match="read-only"):
            shared.planes.by_place(0)[0] += 1

    made = ranks.once_a_host(lambda: {"by": ranks.rank, "data": np.arange(5000.0)})
    made["data"][0] += ranks.rank  # a write stays with the rank that made it
    ranks.all(None)
    assert made["by"] == ranks.hosts[ranks.own_host][0]
    assert made["data"].sum() == 4999 * 2500 + ranks.rank

    # Rank 1 is held up in its first part until the very last is done, which the others must reach.
    flag, mine = os.environ["FLAG"], []
    def part(own):
        mine.append(own)
        if own.stop == 40:
            open(flag, "w").close()
        while ranks.rank == 1 and not os.path.exists(flag):
            time.sleep(0.01)
        return np.arange(40.0)[own]
    assert ranks.by_rows(40, part).tolist() == list(range(40))
    assert sum(own.stop - own.start for parts in ranks.all(mine) for own in parts) == 40

    def refuse(own):
        raise InputError("refused")
    with pytest.raises(InputError, match="refused"):
        ranks.by_rows(40, refuse)
    with pytest.raises(InputError, match="refused"):
        ranks.stream(None, refuse)
    assert ranks.by_rows(7, lambda own: np.arange(7.0)[own]).tolist() == list(range(7))

    long, got = np.arange(1000.0) + ranks.rank, []
    ranks.stream(long, got.append)
    assert [each[-1] for each in ranks.all(long)] == [999, 1000, 1001]
    if ranks.rank == 0:
        print([each[-1].item() for each in got], sorted(map(len, ranks.hosts)))
"""


@pytest.mark.parametrize(("variables", "hosts"), [({}, [3]), (TWO_HOSTS, [1, 2])])
def test_what_ranks_share_is_what_one_would_have_alone(variables, hosts, tmp_path):
    done = run("-c", SHARED, ranks=3, env=variables | {"FLAG": str(tmp_path / "done")})
    assert (done.stdout, done.stderr) == (f"[999.0, 1000.0, 1001.0] {hosts}\n", "")


FALLBACKS = """
import os, numpy as np
from sddp.engine.parallel import host
from sddp.engine.parallel.ranks import Ranks, world
from mpi4py import MPI

def sharers():
    ranks = Ranks(MPI)
    [block] = ranks.host.zeros([(2, np.int64)])
    block[ranks.rank] = 1
    ranks.all(None)
    return int(block.sum())

def full(*_):
    raise OSError(28, "No space left on device")

found = [sharers()]
# As in containers that do not see each other's processes.
attach = host._attach
host._attach = lambda path, *rest, **more: None if "/proc" in path else attach(path, *rest, **more)
found.append(sharers())
os.posix_fallocate = full
found.append(sharers())
if world().rank == 0:
    print(found)
"""


def test_ranks_share_by_a_named_file_if_they_must_and_else_keep_a_copy_each():
    done = run("-c", FALLBACKS, ranks=2)
    assert (done.stdout, done.stderr) == ("[2, 2, 1]\n", "")
