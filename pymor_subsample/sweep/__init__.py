"""From a ROM and many parameters to outputs and error estimates."""
