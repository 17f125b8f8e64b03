# Independent random points.
name: monte_carlo
