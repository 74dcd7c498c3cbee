"""Orthogonalisation and POD for any kind of vector array, and for coordinates."""
