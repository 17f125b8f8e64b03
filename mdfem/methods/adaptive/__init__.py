"""The adaptive MDFEM."""
