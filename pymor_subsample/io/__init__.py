"""Readers of model files, matrices and tables, and the archive format."""
