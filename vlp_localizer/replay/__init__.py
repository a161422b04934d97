"""Feeds the pipeline: from ROS messages, live or recorded, and from pictures and tables."""
