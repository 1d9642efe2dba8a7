"""A policy and three other strategies on the real years of a case, each fitted without its own."""
