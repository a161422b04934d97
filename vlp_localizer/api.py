"""The public Python API, described in docs/python.md. Every other module may change between releases."""

from vlp_localizer.formats.images import read_picture
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.table import read_table
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import InputError

__all__ = [
    "Blob",
    "Epoch",
    "Fix",
    "InputError",
    "Localizer",
    "Options",
    "Pose",
    "Reading",
    "Result",
    "Status",
    "load_receiver",
    "load_site",
    "read_picture",
    "read_table",
]
