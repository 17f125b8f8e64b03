# @package field
# number: The factor c of all modes
amplitude: 1.0
# number: The rate θ at which they decay
decay: 2.0
