"""What a shape and a sample give a method: the rows, their standard errors, and ways to draw and to fit them."""
