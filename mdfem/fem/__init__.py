"""Turns a problem into an integrand: meshes, assembly and batched solves."""
