"""Messages, bags and files. Nothing here needs ROS."""
