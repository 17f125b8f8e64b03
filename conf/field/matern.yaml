# The Karhunen-Loeve expansion of a Matern covariance.
name: matern
