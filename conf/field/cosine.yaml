# Planar cosines in 2D, of size amplitude * j^-decay.
name: cosine
