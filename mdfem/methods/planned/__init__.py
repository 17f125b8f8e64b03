"""The two algorithms that choose all points and meshes from theory, before any solve.

"The paper" in this package is Dong T. P. Nguyen and Dirk Nuyens, "MDFEM: Multivariate decomposition
finite element method for elliptic PDEs with uniform random diffusion coefficients using
higher-order QMC and FEM". docs/planned.md lists its misprints. Its symbols are

    u, U    a finite set of variables, and the active set of those u that are computed
    γ_u     Π_{j∈u} γ_j, for the weights γ_j = b_j, which are summable to the power p*
    M_u     M^|u|, the norm of integration over the variables u; γ_u·M_u bounds the term of u
    λ, α    the rate n^−λ of the cubature error, and the order ⌊λ⌋ + 1 of the rule
    τ, d′   the exponents of the mesh error h^τ, and of the cost h^(−d′) of a solve
    £_u     the cost of one value of the term of u, in solves
"""
