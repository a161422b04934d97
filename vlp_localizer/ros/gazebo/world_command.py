"""`vlp_gazebo_world`: writes a Gazebo world, and the site and receiver files for the localizer in it."""

from __future__ import annotations

import sys

from vlp_localizer.model.types import InputError
from vlp_localizer.ros.gazebo import course_options
from vlp_localizer.simulation.gazebo.course import load_course
from vlp_localizer.simulation.gazebo.world import write_world


def main() -> int:
    parser = course_options.parser("vlp_gazebo_world", __doc__, "for world.sdf, site.yaml and receiver.yaml")
    args = parser.parse_args()
    try:
        write_world(load_course(args.scenario, args.site, args.receiver), args.out, real_time=True)
    except (InputError, OSError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2
    return 0
