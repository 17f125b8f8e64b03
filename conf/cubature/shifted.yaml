# Polynomial lattice rules with random digital shifts.
name: shifted
