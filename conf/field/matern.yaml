# @build mdfem:MaternField
# A Matern covariance. A lognormal field with no count has infinitely many modes.
name: matern
# count: The number of modes kept
count: null
# number: The variance of Σ y_j φ_j
variance: 1.0
# by_axis: The correlation length, or a list with one for each axis
length: 0.3
# number: The smoothness ν
smoothness: 1.5
# flag: Take the kept modes as the whole field
truncated: false
