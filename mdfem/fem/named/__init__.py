"""Problems in which any datum may be a formula of uncertain inputs and fields."""
