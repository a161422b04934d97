"""Visible light positioning for ROS 2. The public Python API is `vlp_localizer.api`."""

# colcon replaces this file with the one that rosidl generates, so it must hold no API. Extending the
# path lets a source checkout find the generated `vlp_localizer.msg` of a sourced workspace.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
