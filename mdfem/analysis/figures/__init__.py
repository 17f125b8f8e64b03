"""The figures of a report, and the pictures of a single run."""
