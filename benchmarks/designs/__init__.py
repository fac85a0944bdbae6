"""The tests on clustered and weighted samples."""
