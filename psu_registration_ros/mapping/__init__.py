"""Places, loops, the pose graph, saved maps, and finding the sensor in one."""
