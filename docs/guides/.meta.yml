# A search shows the guides before the reference.
search:
  boost: 2
