"""Error estimators, each with its offline and its online part."""
