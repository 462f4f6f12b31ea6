"""The engine's workers, one to a file. Each keeps the contract in `engine/worker.py`."""
