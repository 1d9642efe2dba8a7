"""Two ranks against one, on the same work."""

from pathlib import Path

import sddp
from benchmarks.common import run, scratch, show


def main() -> None:
    rows = []
    for example, flags in (("lyse", ("--gap", 0, "--iterations", 2)), ("lyse-mip", ())):
        with scratch() as folder:
            outs = [Path(folder, str(ranks)) for ranks in (1, 2)]
            one, two = (
                run(example, out, "--ranks", out.name, "--simulations", 0, *flags) for out in outs
            )
            pools = zip(*(sddp.load_policy(out)._pools for out in outs), strict=True)
            same = all(
                a.cuts(n).tobytes() == b.cuts(n).tobytes() for a, b in pools for n in range(a.nodes)
            )
        seconds = one["train_seconds"], two["train_seconds"]
        rows.append([example, *seconds, seconds[0] / seconds[1], same])
    show(["case", "1 rank (s)", "2 ranks (s)", "ratio", "same cuts"], rows)


if __name__ == "__main__":
    main()
