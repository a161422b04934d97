"""Sites and receivers for the planner's tests."""

from dataclasses import replace

from vlp_localizer.commissioning.plan.floor import make_floor
from vlp_localizer.commissioning.plan.planner import Request, make_plan
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site

CAMERA = Camera(Lens(1280, 960, 500, 500, 639.5, 479.5), row_rate_hz=30_000, exposure=4e-5)
BOTH = Receiver(CAMERA, Photodiode())


def site_at(places, scheme="tones", height=3.0, **led):
    leds = tuple(Led(n + 1, (float(x), float(y), height), diameter=0.3) for n, (x, y) in enumerate(places))
    return Site(tuple(replace(one, **led) for one in leds), Signal(scheme))


def hall(columns, rows, spacing=3.0, **options):
    return site_at([(spacing * x, spacing * y) for y in range(rows) for x in range(columns)], **options)


def plan_at(x, y, site, receiver=BOTH, **request):
    """The plan of a floor with one cell."""
    floor = make_floor(site.map, bounds=(x - 0.5, y - 0.5, x + 0.5, y + 0.5), step=1.0)
    return make_plan(site, receiver, floor, Request(**request))


def kinds(findings):
    return {finding.kind for finding in findings}
