"""Model files, matrix files, tables of parameters, and export."""
