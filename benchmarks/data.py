"""Where the public data sets are."""

import os
import sys
from pathlib import Path


def data_folder() -> Path:
    folder = os.environ.get("SDDP_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("Set SDDP_DATA to the folder of data sets (see docs/performance.md).")
    return Path(folder).resolve()
