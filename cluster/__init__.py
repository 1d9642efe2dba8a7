"""Job scripts, a container recipe, and the scaling study."""

import benchmarks  # noqa: F401 (it sets one thread before numpy is loaded)
