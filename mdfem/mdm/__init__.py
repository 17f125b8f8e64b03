"""Active sets, allocation, anchored terms and the theory's rates. Knows no PDE."""
