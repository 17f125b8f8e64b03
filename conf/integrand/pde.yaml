# G(u), where u solves the PDE that domain, field, source and functional describe.
name: pde
