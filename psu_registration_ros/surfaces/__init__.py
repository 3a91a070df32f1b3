"""A scan against a map of surfaces: the map, association, refinement and weak axes."""
