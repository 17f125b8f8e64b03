"""Finds where data jump or have narrow features, and fits meshes to those places."""
