"""Two clouds with no guess: the search, `register`, and the judge of a pose."""
