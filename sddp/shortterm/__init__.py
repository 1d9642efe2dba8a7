"""The short-term models, which turn water values into a schedule."""
