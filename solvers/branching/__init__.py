"""Branch and bound on integers and on cells: on the kernel's simplex, and around HiGHS."""
