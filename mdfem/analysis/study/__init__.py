"""What a set of runs shows: which runs count, what was swept, exponents and verdicts."""
