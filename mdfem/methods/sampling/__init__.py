"""Single-level and multilevel sampling, driven by error estimates."""
