"""Run records, and the only code that imports MLflow."""
