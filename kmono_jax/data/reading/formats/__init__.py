"""Files that are no plain table: those that a library reads, and mothur's."""
