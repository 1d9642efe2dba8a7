"""Weekly stages for a watercourse that sells energy and reserve, and its water values."""
