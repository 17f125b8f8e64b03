"""Named uncertain inputs and fields, as functions of the variables y_j."""
