# @package theory
# formula: The weights b_j, in j
weights: null
# number: An exponent p* with Σ b_j^p* finite
p_star: null
# number: τ, the finite element rate
tau: null
# number: d′, the exponent in the cost h^(−d′) of a solve
d_prime: null
# unit|proven: The constants of the error bounds
constants: unit
# paper|minimal: The active set
active_set: paper
# bound: The norm in which the terms' errors add up, from 1 to `inf`
q: 1.0
# bound: ρ of the general active set
rho: null
# number: The cubature rate λ to plan for
rate: null
# number: λ₁, the power of the logarithm in the cubature bound
lambda_1: 0.0
# formula: The cost £_u of a term, in k, its number of variables
cost: null
