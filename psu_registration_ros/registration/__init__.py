"""A scan against a map of surfaces: proposals, alignment, likelihood and posterior."""
