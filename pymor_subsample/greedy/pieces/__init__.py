"""A ROM within `max_basis_size`: dual modes, and local bases."""
