# @build mdfem:UMBridge
# An outside model behind a UM-Bridge server.
name: umbridge
# address: The UM-Bridge server, such as `http://localhost:4242`
url: ???
# name: As in python.yaml
model: null
# data: The model's configs from coarse to fine, such as `[{level: 0}, {level: 1}]`
levels: null
# formulas: A law for each input or for all, such as `uniform(a,b)` or `gamma(shape,scale)`, or a number
inputs: null
# uniform|gaussian: The law of each y_j
measure: uniform
# count: The place of the first output, from 0
output: 0
# data: The places of further outputs, such as `{flux: 1}`. Unset: all others
outputs: null
# numbers: Roughly the time of an evaluation on each level
seconds: null
# number: The seconds to wait for one
timeout: 60.0
# flag: As in python.yaml
smooth: false
# stop|skip: As in python.yaml
failures: stop
