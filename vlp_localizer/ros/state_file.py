"""Keeps the pose and the learnt mount in a file, for the next start."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.keys import Section
from vlp_localizer.formats.output import refuse_to_overwrite
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.learnt import Saved
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.ros.guard import Guard
from vlp_localizer.ros.lifecycle import Scope
from vlp_localizer.ros.parameters import Settings

logger = logging.getLogger(__name__)

_LENGTHS = {"position": 3, "orientation": 4, "covariance": 36, "mount_error": 6, "mount_sigmas": 6}
_PERIOD, _RESTING_PERIOD = 0.5, 60.0  # Seconds. A parked robot should not wear its flash memory out.
_STILL = 0.005  # Metres and radians.
_WIDEST = 10.0  # No mount's error or sigma is so large.


class StateFile:
    def __init__(self, scope: Scope, settings: Settings, localizer: Localizer) -> None:
        self._path, self._settings, self._localizer = settings.path("state_file"), settings, localizer
        camera = localizer.receiver.camera
        mount = (
            camera
            and camera.mount
            and (camera.mount.position.tolist(), camera.mount.rotation.round(6).tolist())
        )
        self._mount = _digest(mount)
        self._site: tuple[Site, str] | None = None
        self._kept: tuple[Pose, Site, float] | None = None
        self._in_the_way = False
        self._writing: Future[None] | None = None
        self._problems: dict[str, str] = {}
        try:
            refuse_to_overwrite(
                [self._path], with_companions([settings.path("site"), settings.path("receiver")])
            )
        except InputError as error:
            self._problems = {"state_file": f"state_file is not used: {error}"}
            return
        self._resume()
        # A disk may take longer to flush than TF can wait.
        self._writer = scope.enter_context(ThreadPoolExecutor(1))
        save = partial(Guard(), self._save)
        scope.callback(save, True)
        scope.timer(_PERIOD, save)

    def problems(self) -> dict[str, str]:
        return self._problems

    @property
    def _site_digest(self) -> str:
        site = self._localizer.site
        if self._site is None or self._site[0] is not site:
            lamps = sorted((led.id, led.position, led.tone_hz, led.code, led.slot) for led in site.leds)
            self._site = site, _digest([site.frame_id, lamps])
        return self._site[1]

    def _resume(self) -> None:
        try:
            if not self._path.exists():
                return
            if not self._path.is_file():
                raise InputError(f"{self._path}: not a file")
            self._in_the_way = True
            top = Section.load(self._path, ("format", "site", "site_digest", "mount_digest", *_LENGTHS))
            saved = _saved(top)
            self._in_the_way = False
            if top.text("site_digest") != self._site_digest:
                raise top.error(f"it is for another site, which was {top.text('site')}")
            if top.text("mount_digest") != self._mount:
                raise top.error("it is for another mount than the receiver file's")
            self._localizer.resume(saved)
        except (InputError, OSError) as error:
            logger.warning("state_file is not used: %s", error)
        else:
            logger.info(
                "%s: resuming at x %.2f, y %.2f, once lamps confirm it",
                self._path,
                *saved.map_from_base.position[:2],
            )

    def _save(self, last: bool = False) -> None:
        if not last and self._writing is not None and not self._writing.done():
            return
        saved, site, now = self._localizer.saved(), self._localizer.site, time.monotonic()
        if saved is None:
            return
        pose = saved.map_from_base
        if (
            not last
            and self._kept is not None
            and self._kept[1] is site
            and now - self._kept[2] < _RESTING_PERIOD
        ):
            step = self._kept[0].inverse() @ pose
            if np.abs([step.position, step.rotation_vector]).max() < _STILL:
                return
        self._kept = pose, site, now
        numbers = pose.position, pose.quaternion, saved.covariance, saved.mount_error, saved.mount_sigmas
        state = {
            "format": 1,
            "site": self._settings["site"],
            "site_digest": self._site_digest,
            "mount_digest": self._mount,
        }
        state |= {key: values.ravel().tolist() for key, values in zip(_LENGTHS, numbers)}
        self._writing = self._writer.submit(self._write, json.dumps(state, ensure_ascii=False) + "\n")

    def _write(self, text: str) -> None:
        """The draft always has one name, so that a killed node leaves no litter."""
        try:
            target = self._path.resolve()
            draft = target.with_name(f".{target.name}.partial")
            if target.exists() and not target.is_file():
                raise OSError("it is not a file")
            target.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            if self._in_the_way and target.exists():
                kept = target.replace(target.with_name(f"{target.name}.{time.strftime('%Y%m%d-%H%M%S')}.old"))
                logger.warning("kept the unreadable state_file as %s", kept)
            self._in_the_way = False
            draft.replace(target)
        except OSError as error:
            self._problems, self._kept = (
                {"state_file": f"cannot write state_file {self._path}: {error}"},
                None,
            )
        else:
            self._problems = {}


def _saved(top: Section) -> Saved:
    position, quaternion, covariance, error, sigmas = (
        np.array(top.numbers(key, length=length)) for key, length in _LENGTHS.items()
    )
    covariance = covariance.reshape(6, 6)
    is_covariance = np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance).min() > -1e-9
    is_mount = sigmas.min() >= 0 and np.abs([error, sigmas]).max() < _WIDEST
    if not (is_covariance and is_mount and abs(np.linalg.norm(quaternion) - 1) < 1e-3):
        raise top.error("its numbers are not a pose and a mount with their uncertainty")
    return Saved(Pose.from_quaternion(position, quaternion), covariance, error, sigmas)


def _digest(value: object) -> str:
    return "sha256:" + hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
