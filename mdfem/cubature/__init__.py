"""Points and weights: polynomial lattices, CBC, interlacing, Gauss rules and rule files."""
