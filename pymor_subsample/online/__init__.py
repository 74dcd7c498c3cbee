"""What the user of a finished ROM calls: `evaluate`, ROM files, and the trained range."""
