"""What runs a study: its specification and scores, its blocks and their executors, and its storage."""
