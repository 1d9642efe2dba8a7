"""One command for each published figure: python -m benchmarks.NAME"""

import os

# Before numpy is loaded: every figure is for one thread a rank.
os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
