"""What each launch file starts. It is worked out here with no need of `launch`.

`ros2 launch` runs this on the system's Python, which lacks the nodes' libraries. So it may reach
only the standard library, yaml and ament_index_python.
"""
