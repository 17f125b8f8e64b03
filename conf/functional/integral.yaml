# @build mdfem:Integral
# The integral of functional.weight times u.
name: integral
# formula: G(u) = ∫ weight·u
weight: "1"
