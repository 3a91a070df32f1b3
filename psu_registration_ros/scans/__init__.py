"""One scan before it has a pose: stamps, point times, cropping, scale and deskewing."""
