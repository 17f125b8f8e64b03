"""Reads a mesh file in two steps.

A reader in `formats` turns the file into `Contents`: cells of any shape, with groups and data.
Then `intake` cuts the cells into simplices, merges nodes, and checks that the mesh is conforming.
"""
