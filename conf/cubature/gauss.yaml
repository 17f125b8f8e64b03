# Gauss rules.
name: gauss
