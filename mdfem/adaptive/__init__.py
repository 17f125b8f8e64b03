"""The parts of the methods that are driven by error estimates."""
