# @build mdfem:MaternField
# A Matern covariance. A lognormal field with no count has infinitely many modes.
name: matern
# count: The number of modes kept
count: null
# number: The variance of Σ y_j φ_j
variance: 1.0
# by_axis: The correlation length, or a list with one for each axis
length: 0.3
# bound: The smoothness ν, or `inf` for the Gaussian covariance
smoothness: 1.5
# number: Degrees by which the axes of `length` are turned, anticlockwise about z
angle: 0.0
# flag: Take the kept modes as the whole field
truncated: false
