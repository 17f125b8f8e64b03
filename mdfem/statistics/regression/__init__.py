"""The mean and all statistics of an outside model from one set of points, by regression."""
