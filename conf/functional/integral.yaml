# @build mdfem:Integral
# The integral of functional.weight times u.
name: integral
# formula: G(u) = ∫ weight·u
weight: "1"
# name: A part of the boundary to integrate over, instead of the domain
over: null
