"""From the cells of a file to a checked mesh of simplices: cut, joined and labelled."""
