"""From scans to poses: deskewing, prediction, the local map, refinement and the pipeline."""
