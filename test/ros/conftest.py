"""The tests in live/ import rclpy, so they are collected only where ROS is, or is meant to be."""

import importlib.util
import os

collect_ignore = [] if "VLP_ENV" in os.environ or importlib.util.find_spec("rclpy") else ["live"]
