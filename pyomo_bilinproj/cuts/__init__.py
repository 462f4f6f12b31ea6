"""The families of derived rows. Each has its own file and an entry in `table.FAMILIES`."""
