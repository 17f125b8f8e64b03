"""Config keys without Hydra: their types, presets, fingerprints, and the objects they build."""
