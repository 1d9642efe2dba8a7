"""The time to read ten years of synthetic 15-minute prices, as a Nordic export has them."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import scratch, show
from sddp import read_series

if __name__ == "__main__":
    times = pd.date_range(
        "2015-01-01", "2025-01-01", freq="15min", tz="Europe/Oslo", inclusive="left"
    )
    prices = pd.DataFrame(
        {"Tid": times, "Sone": "NO2", "Pris": np.random.default_rng(0).normal(50, 40, len(times))}
    )
    with scratch() as folder:
        path = Path(folder, "prices.csv")
        prices[::-1].to_csv(
            path,
            sep=";",
            decimal=",",
            index=False,
            date_format="%d.%m.%Y %H:%M",
            float_format="%.2f",
        )
        start = time.perf_counter()
        series = read_series(path, "Pris", where={"Sone": "NO2"}, timezone="Europe/Oslo")
        seconds = time.perf_counter() - start
    show(
        ["values", "s", "largest error"],
        [[len(series), seconds, float(np.abs(series.to_numpy() - prices["Pris"].round(2)).max())]],
    )
