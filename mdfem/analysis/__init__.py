"""Data frames in; fits, tables and figures out."""
