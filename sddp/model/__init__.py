"""Linear expressions, stages and policy graphs, and their compilation to arrays."""
