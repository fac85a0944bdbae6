"""Which layout a table has, and the doubts that turn a reading into a question."""
