"""The families of derived rows: one file each, and one line in `table`."""
