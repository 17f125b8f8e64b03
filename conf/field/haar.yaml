# Haar wavelets, of size amplitude * 2^(-decay * level).
name: haar
