"""How often the error estimates can be trusted, on a seeded family of awkward problems."""
