# The integral of functional.weight times u.
name: integral
