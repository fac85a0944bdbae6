"""What must not be counted as it stands: totals, effort, cover, and rows that only seem to be of one class."""
