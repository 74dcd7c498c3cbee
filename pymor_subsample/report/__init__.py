"""What is made of a finished run: analysis, plots and export."""
