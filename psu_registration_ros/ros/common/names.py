"""Names that the nodes agree on."""

SIMULATED_WHEELS, SIMULATED_IMU = "wheel_odom", "imu"
"""The simulated robot's topics."""
