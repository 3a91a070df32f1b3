"""Wheels and an IMU: what they say of the motion, and whether the LiDAR agrees."""
