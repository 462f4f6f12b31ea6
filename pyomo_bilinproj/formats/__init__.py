"""Files: models and their data to read, solver formats to write."""
