"""Small helpers for all packages: input checks, budgets, compilation and text."""
