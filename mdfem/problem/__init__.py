"""What is asked, as frozen values: domain, field, source, functional and formulas."""
