"""What the adaptive MDFEM, its rivals and the statistics share. `run.Run` ties it together."""
