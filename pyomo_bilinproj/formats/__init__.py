"""Files: OSiL and model scripts to read, solver formats to write."""
