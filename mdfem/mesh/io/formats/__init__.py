"""Readers of mesh files. Each takes in every cell of a file, or says why it cannot."""
