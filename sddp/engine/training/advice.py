"""How many ranks a problem can use, and their memory, from the sizes of its stages."""

import math
from collections.abc import Sequence
from typing import Any

from sddp.engine.settings import Settings
from sddp.engine.stages import LP_CHUNK, MIP_CHUNK, UNITS_PER_RANK
from sddp.engine.subproblems import ENOUGH_UNITS
from sddp.engine.training.size import Size, needed_bytes

_WORK_PER_RANK = 12_000
"""Solves times variables in a backward step. With less, a rank is idle for half the time or more.
It is read off the simulations of cluster/scaling.py."""
_MB = 1e6


def _power_of_two(count: float) -> int:
    return 2 ** int(math.log2(max(count, 1)))


def _usual_units(size: Size, chunk: int) -> float:
    pairs = size.trials * size.nodes
    chain = max(min(pairs // ENOUGH_UNITS, chunk // size.outcomes), 1)
    return size.nodes * math.ceil(size.trials / chain) * math.ceil(size.outcomes / chunk)


def advice(sizes: Sequence[Size], settings: Settings, mips: bool, cyclic: bool) -> dict[str, Any]:
    """The figures that `sddp check` prints. `mips` says that the backward pass solves those."""
    size = max(sizes, key=lambda each: each.trials * each.nodes * each.outcomes * each.variables)
    solves = size.trials * size.nodes * size.outcomes
    paying = solves if mips else solves * size.variables / _WORK_PER_RANK
    most = _power_of_two(min(solves / UNITS_PER_RANK, paying))
    units = _usual_units(size, MIP_CHUNK if mips else LP_CHUNK)
    useful = min(max(_power_of_two(units / UNITS_PER_RANK), settings.width or 1), most)
    ways = [f"{most} with --width {most}"] if most > useful else []
    if size.trials >= settings.forward_paths:
        wide = f"--width {4 * most} --forward-paths {4 * settings.forward_paths}"
        waves = (
            f" --waves {min(4 * settings.waves, 16)}" if size.shared_duals and not cyclic else ""
        )
        ways.append(f"{4 * most} with {wide}{waves}, if more paths save iterations")
    one, two = (ranks * needed_bytes(sizes, ranks) / _MB for ranks in (1, 2))
    return {
        "useful_ranks": useful,
        **({"more_ranks": "; ".join(ways)} if ways else {}),
        "least_memory_mb": round(one),
        "further_rank_mb": round(two - one),
    }
