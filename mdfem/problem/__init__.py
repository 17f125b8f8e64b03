"""What is asked, as frozen values: the boundary, the source and the outputs."""
