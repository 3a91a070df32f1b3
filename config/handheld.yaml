# Indoors, or carried by hand.
/**:
  ros__parameters:
    min_range: 0.8  # Whoever carries it.
    max_range: 60.0
    keyframes: 60  # Doorways and turns cut the view often, so remember more places.
    restart_after: 50
