"""Users' formulas, read and evaluated."""
