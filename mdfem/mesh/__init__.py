"""From files to checked simplices with named parts, and their refinement."""
