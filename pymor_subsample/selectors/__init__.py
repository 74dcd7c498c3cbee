"""From a matrix with one row per parameter to the indices of the rows that matter."""
