"""Mesh files: `formats` reads one into `Contents`, and `intake` turns that into simplices."""
