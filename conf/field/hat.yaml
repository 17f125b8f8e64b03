# Hierarchical hats, of size amplitude * 2^(-decay * level).
name: hat
