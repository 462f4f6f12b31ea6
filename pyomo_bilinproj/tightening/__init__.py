"""The rounds of bound tightening, projection and separation."""
