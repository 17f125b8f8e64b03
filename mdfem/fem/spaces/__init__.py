"""Finite element spaces on one mesh: numbering, assembly, boundary data and solutions."""
