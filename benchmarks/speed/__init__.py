"""The package's speed against its peers, against the last release, and at ten times the batch."""
