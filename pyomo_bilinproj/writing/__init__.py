"""Select and round the findings, write them to the Pyomo model, and undo that on request."""
