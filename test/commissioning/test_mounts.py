import numpy as np
import yaml

from vlp_localizer.commissioning.mounts import rounded
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver


def test_a_fitted_mount_is_written_with_few_digits(tmp_path):
    mount = Pose.from_rpy((1 / 3, -1e-9, 0.3), np.radians([1 / 7, -2 / 3, 90.00004]))
    save_receiver(Receiver(Camera(mount=rounded(mount))), tmp_path / "r.yaml")
    written = yaml.safe_load((tmp_path / "r.yaml").read_text())["camera"]["mount"]
    assert written == {"xyz": [0.3333, 0, 0.3], "rpy_deg": [0.143, -0.667, 90]}
