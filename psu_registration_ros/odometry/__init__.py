"""Scan after scan: prediction, keyframes, states, frames and covariance."""
