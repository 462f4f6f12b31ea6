"""Polygons and the product x*y over them. NumPy only: no LP, no Pyomo."""
