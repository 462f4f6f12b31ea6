"""Scenarios, periods or plants that few links join: find them, and bound each by itself."""
