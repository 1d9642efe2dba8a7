"""Table I of the thesis's SDDiP paper for `lyse-mip`. Run it under mpiexec for more ranks.

As in the paper, Benders cuts come first and the other families join when the bound settles.
"""

import argparse

import sddp
from benchmarks.common import show
from sddp.engine.ranks import world

COLUMNS = "cuts bound policy_value gap_percent gap_half_width_percent iterations train_seconds"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bits", type=int, help="binary states with so many digits")
    parser.add_argument("--iterations", type=int, default=12)
    parser.add_argument("--paths", type=int, default=2)
    parser.add_argument("--lagrangian-steps", type=int, default=3)
    given = parser.parse_args()
    both = ["benders", "strengthened"]
    rows = [both[:1], both, *([[*both, "integer"]] if given.bits else [])]
    rows.append([*both, sddp.Lagrangian(iterations=given.lagrangian_steps)])
    case = sddp.load_case("lyse-mip", {"detail": {"state_bits": given.bits}})
    limits = {"iterations": given.iterations, "forward_paths": given.paths, "gap": 0, "stall": 0}
    table = sddp.compare(case, rows, schedule="staged", simulations=0, **limits)
    if world().rank == 0:
        show(COLUMNS.split(), table[COLUMNS.split()].to_numpy().tolist())


if __name__ == "__main__":
    main()
