"""A reductor with its present ROM, as the loop sees it."""
