"""The only code that walks Pyomo expressions: read, write, undo, export, OSiL."""
