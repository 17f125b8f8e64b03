# E[G(u)] for each preset, computed without finite elements (cookies: fitted meshes).
# A run gets a reference only if its problem is exactly that of the preset.
sine_1d: {value: 0.08493630060, uncertainty: 4.0e-11}
sine_1d_sparse: {value: 0.0833469651000356, uncertainty: 1.0e-15}
hat_1d: {value: 0.083849579639, uncertainty: 2.0e-12}
hat_1d_sparse: {value: 0.0833350698226145, uncertainty: 1.0e-15}
cosine_2d_slow: {value: 0.0361445227, uncertainty: 1.0e-9}
cosine_2d_fast: {value: 0.0376911131, uncertainty: 1.0e-10}
cookies: {value: 0.064238, uncertainty: 2.0e-6}
lognormal_1d: {value: 0.0924745803, uncertainty: 6.0e-10}
reciprocal: {value: 1.1011984577027388, uncertainty: 1.0e-15}
flow_cell: {value: 0.98385589, uncertainty: 2.0e-8}
