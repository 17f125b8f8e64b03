"""What the planned methods assume of a problem, and whether it holds."""
