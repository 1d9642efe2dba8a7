"""Size thresholds and capacities. A `Solver` reads them when it is made, so a test can lower them.

None of them changes an optimum, only how it is found.
"""

KERNEL_ROWS = 50_000
"""A program with more rows and outputs goes to HiGHS."""
KERNEL_OUTPUTS = 4000
"""So does one with more outputs, as the kernel keeps room for the square of their number."""
CORRECTED_ROWS = 50_000
"""Up to this size the kernel corrects an answer of HiGHS that fails its certificate."""
KERNEL_NODES = 20_000
"""A MIP that is open after so many nodes goes to HiGHS, unless it has a node limit of its own."""
OPEN_NODES = 20_000
"""The most nodes that wait to be searched."""
KERNEL_INTEGERS = 400
"""With more integers a node costs more work and room, so those two fall in proportion."""
PROBING_INTEGERS = 50
"""From so many integers on, both children of one are solved before it is first branched on."""
PROBES = 40
"""The most integers of one MIP that are tried so."""
ROUNDING_NODES = 200
"""The most MIPs that HiGHS solves for one, when its solutions do not survive rounding."""
CONFIRMING_NODES = 20_000
"""How long HiGHS seeks a solution without presolve, of a MIP that it has called infeasible."""
SPARE_SLOTS = 4
"""The rows for cuts, beyond those that can bind at a vertex. More save few pivots, each dearer."""
UPDATES = 100
"""The most updates of one factorisation."""
SPARSE_ROWS = 150
"""From this size on, pivots skip zeros. Below it, loops without branches are faster."""
SPARSE_UPDATES = 500
"""As UPDATES, from that size on."""
PAUSE_PIVOTS = 8
"""The fewest pivots after which its solve pauses to scan the cuts, and to see if it has stalled."""
FACTOR_FILL = 8
"""The room for a factorisation and its updates, in multiples of the least that it needs."""
SINGLE_SCAN_CUTS = 128
"""The smallest pool that is scanned in single precision."""
SINGLE_SCAN_ROOM = 2**21
"""The most numbers of such a pool."""
SHARED_OUTCOMES = 256
"""The most outcomes that share their duals."""
