"""The simulation of many ranks, against schedules that are worked out by hand."""

import numpy as np
import pytest

from cluster import replay
from cluster.replay import Cluster, Deal, Message, Owned, Repeated, on_one_rank
from cluster.scaling import train
from tests.cases import SMALL_LYSE

MEET, MEET_ON_HOST = Message(0, False, False), Message(0, False, True)


def deal(*seconds, long=False):
    return Deal(np.array(seconds, float), np.array(seconds, float), long)


def test_ranks_take_the_hardest_first_and_wait_for_the_last():
    events = [Repeated(1.0), deal(1, 1, 4, 1, 2), MEET]
    cluster = Cluster(2)
    assert cluster.replay(events) == pytest.approx(6, abs=1e-3)
    assert cluster.spent["waiting"] == pytest.approx(0.5)
    assert Cluster(64).replay(events) == pytest.approx(5, abs=1e-3)
    assert on_one_rank(events) == (10, 1)


def test_an_owner_selects_while_the_others_solve():
    owned = Owned(np.array([3.0]), np.zeros(1))
    in_turn = [owned, MEET_ON_HOST, deal(1, 1, 1), MEET]
    overlapped = [owned, deal(1, 1, 1), MEET, MEET_ON_HOST]
    assert Cluster(2).replay(in_turn) == pytest.approx(5, abs=1e-3)
    assert Cluster(2).replay(overlapped) == pytest.approx(3, abs=1e-3)


def test_long_units_go_to_the_host_that_is_free(monkeypatch):
    monkeypatch.setattr(replay, "RANKS_A_HOST", 1)
    seconds, guessed = np.array([9.0, 1, 1, 1, 1]), np.ones(5)
    assert Cluster(2).replay([Deal(seconds, guessed, False)]) == pytest.approx(11)
    assert Cluster(2).replay([Deal(seconds, guessed, True)]) == pytest.approx(9)


@pytest.mark.study
def test_a_recording_holds_every_unit_of_real_ranks():
    settings = {"width": 32, "waves": 2, "iterations": 3, "gap": 1e-6}
    events = train(2, "lyse", SMALL_LYSE, settings, "recorded")["events"]
    assert {type(event) for event in events} == set(replay.KINDS)
    assert all((event.seconds > 0).all() for event in events if isinstance(event, Deal))
