"""Parse a formula, vet it, and evaluate its expressions."""
