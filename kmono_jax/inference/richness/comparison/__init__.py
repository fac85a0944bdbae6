"""Whether two samples differ in richness."""
