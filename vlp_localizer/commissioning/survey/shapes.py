"""The size and direction of each fitting, from its outline in the pictures."""

from __future__ import annotations

from typing import Any

import numpy as np

from vlp_localizer.commissioning.ceiling import flat, from_above
from vlp_localizer.commissioning.survey.network import Network

_LEAST_OUTLINES = 3


def shape(network: Network, lamp: int) -> dict[str, Any]:
    """Keys of an `Led`: `size` and `yaw_deg` if it shows a direction, else `diameter`. It hangs level."""
    seen = network.seen
    rows = np.array([row for row in network.members[lamp] if seen.blobs[row].length > 0], int)
    rows = rows[np.argsort(-network.lines[1][rows, 2])[: max(len(rows) // 2, _LEAST_OUTLINES)]]
    long = np.array([seen.blobs[row].direction is not None for row in rows], bool)
    is_long = 2 * long.sum() > len(long)
    if len(rows := rows[long == is_long]) < _LEAST_OUTLINES:
        return {}
    blobs = [seen.blobs[row] for row in rows]
    angles, lengths, widths = np.array([(b.direction or 0, b.length, b.width or b.length) for b in blobs]).T
    halves = np.exp(1j * angles) * np.array([lengths, -lengths, 1j * widths, -1j * widths]) / 2
    ends = seen.lens.bearings(seen.pixels[rows] + flat(halves))
    cameras = network.cameras[seen.frames[rows]]
    rays = (cameras.rotations @ ends[..., None])[..., 0]
    rays *= (network.point[lamp, 2] - cameras.positions[:, 2:]) / rays[..., 2:]
    along, across = from_above(rays[0] - rays[1]), from_above(rays[2] - rays[3])
    area, whole = np.abs((np.conj(along) * across).imag), np.isfinite(along + across)
    if not whole.any():
        return {}
    along, area = along[whole], area[whole]
    if not is_long:
        return {"diameter": round(float(np.sqrt(np.median(area))), 3) or None}
    doubled = np.exp(2j * network.directions[rows])
    yaw = (np.angle(doubled.sum()) + np.median(np.angle(doubled / doubled.sum()))) / 2
    length = float(np.median(np.abs(along)))
    width = min(float(np.median(area / np.abs(along))), length)
    size = max(round(length, 3), 0.001), max(round(width, 3), 0.001)
    return {"size": size, "yaw_deg": round(float(np.degrees(yaw)) % 180, 1) % 180}
