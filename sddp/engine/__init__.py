"""Training and simulation of a policy for a compiled model. Inside, everything is minimised."""
