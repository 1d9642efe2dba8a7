"""The physical system, and the constraints that each part adds to a stage of any horizon."""
