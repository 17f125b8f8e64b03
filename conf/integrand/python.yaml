# A Model from a function in the user's file, with the run's inputs, fields and domain.
name: python
# name: A function as `FILE.py:NAME`, on the command line only; or a server's model, if it has several
model: null
# flag: You vouch that the model has no jumps, kinks or rare losses
smooth: false
# flag: The function takes and returns arrays of samples
vectorized: false
# stop|skip: With `skip`, the answer is given that the model does not fail
failures: stop
