"""Linear and mixed-integer programs as arrays. Internal: it knows nothing of stages."""
