"""A user's own function of named inputs and fields, on scikit-fem meshes."""
