"""Stochastic processes: fitting, lattices, sampling and reduction. Internal: it knows no solver."""
