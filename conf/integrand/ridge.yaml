# @build mdfem.config.objects:ridge
# No PDE: integrand.function of s = sum of y_j times integrand.weights.
name: ridge
# formula: F(y) = function(s), with s = Σ weights_j·y_j and no PDE
function: 1/(1+s)
# formula: The weights, in j
weights: j^-3
# uniform|gaussian: The law of each y_j
measure: uniform
