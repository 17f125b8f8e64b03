"""The ladders of ever finer spaces, and the error indicators that guide them."""
