"""Clouds, folders of scans, poses and tables in plain files."""
