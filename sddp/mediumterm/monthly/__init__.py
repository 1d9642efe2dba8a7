"""What a case with monthly stages has of its own. The rest is that of a weekly case."""
