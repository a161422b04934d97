"""What a calibration changed and left alone, for programs and for people."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from vlp_localizer.commissioning.calibrate.calibration import Calibration
from vlp_localizer.commissioning.calibrate.selection import Parameter, Verdict
from vlp_localizer.model.light import lambertian_order
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.words import led_list

_ANGLES = ("camera.mount tilt", "camera.mount yaw", "photodiode.normal", "normal")


def summary(calibration: Calibration) -> dict[str, Any]:
    """For report.json. `sigma` is in the parameter's unit, and in degrees for a direction."""
    fit = calibration.fit
    stated = _values(calibration.stated_receiver), calibration.stated_site
    fitted = _values(fit.receiver), fit.site
    parameters = []
    for verdict in fit.verdicts:
        parameter = verdict.parameter
        before, after = (_value(parameter, *files) for files in (stated, fitted))
        # The row rate may have been put right before the fit, to read the stripes.
        state = "fitted" if parameter.unknown == "readout" and before != after else verdict.state
        entry: dict[str, Any] = {"name": parameter.name, "led": parameter.led, "state": state}
        entry |= {"before": before, "after": after, "sigma": _sigma(verdict, after)}
        parameters.append(entry | ({"needs": parameter.needs} if state == "undetermined" else {}))
    errors = [
        {"name": before.name, "unit": before.unit, "before": before.figures(), "after": after.figures()}
        for before, after in calibration.errors
    ]
    return {"format": 1, "held_out": errors, "parameters": parameters}


def text(report: dict[str, Any]) -> str:
    """Of a `summary`."""
    lines = ["Errors before and after, on a fifth of the recording that was held out of a trial fit"]
    for row in report["held_out"]:
        lines.append(f"  {row['name']}: {_figures(row['before'], row['unit'])}")
        lines.append(f"  {'->':>{len(row['name']) + 1}} {_figures(row['after'], row['unit'])}")
    if not report["held_out"]:
        lines.append("  none: the recording is too short to spare any")
    for state, title in (
        ("fitted", "Fitted, to the whole recording"),
        ("confirmed", "Kept, since the recording agrees with the files"),
        ("undetermined", "Left alone, since the recording cannot determine them"),
    ):
        entries = [entry for entry in report["parameters"] if entry["state"] == state]
        if entries:
            lines += ["", title, *(f"  {line}" for line in _lines(entries))]
    return "\n".join(lines) + "\n"


def _lines(entries: list[dict[str, Any]]) -> Iterator[str]:
    def kind(entry: dict[str, Any]) -> tuple[bool, str, str]:
        return entry["led"] is None, entry["name"], entry.get("needs", "")

    for (of_receiver, name, needs), members in groupby(sorted(entries, key=kind), kind):
        group = list(members)
        subject = name if of_receiver else f"{name} of {led_list(entry['led'] for entry in group)}"
        values, sigmas = [entry["after"] for entry in group], [entry["sigma"] or 0.0 for entry in group]
        error = f" (+/- {np.median(sigmas):.2g}{' deg' * (name in _ANGLES)})" if any(sigmas) else ""
        if needs:
            yield f"{subject}: needs {needs}"
        elif group[0]["state"] == "confirmed" or name == "normal":
            yield subject + error
        elif of_receiver:
            yield f"{subject}: {_numbers(group[0]['before'])} -> {_numbers(values[0])}{error}"
        else:
            yield f"{subject}: {min(values):.4g} to {max(values):.4g}{error}"


def _figures(figures: dict[str, Any], unit: str) -> str:
    share = f"{figures['solved']} of {figures['count']}"
    if figures["median"] is None:
        return f"no value ({share})"
    return f"median {figures['median']:.2f} {unit}, P90 {figures['p90']:.2f} {unit} ({share})"


def _numbers(values: Any) -> str:
    return ", ".join(f"{value:.{6 if abs(value) > 100 else 4}g}" for value in np.ravel(values))


def _values(receiver: Receiver) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if (camera := receiver.camera) is not None:
        mount = receiver.base_from_sensor
        xyz, rpy = (mount.position.round(4) + 0.0).tolist(), (np.degrees(mount.rpy).round(2) + 0.0).tolist()
        own = {"mount tilt": rpy[:2], "mount yaw": rpy[2], "mount x, y": xyz[:2], "mount z": xyz[2]}
        values |= {f"camera.{key}": value for key, value in (vars(camera) | own).items()}
    if (diode := receiver.photodiode) is not None:
        own = {"offset x, y": diode.offset[:2], "offset z": diode.offset[2]}
        own["rss_sigma, rss_noise"] = [diode.rss_sigma, diode.rss_noise]
        values |= {f"photodiode.{key}": value for key, value in (vars(diode) | own).items()}
    return values


def _value(parameter: Parameter, of_receiver: dict[str, Any], site: Site) -> Any:
    if parameter.name in of_receiver:
        return of_receiver[parameter.name]
    return getattr(site if parameter.led is None else site.by_id[parameter.led], parameter.name)


def _sigma(verdict: Verdict, value: Any) -> float | None:
    name, sigma = verdict.parameter.name, verdict.sigma
    if not np.isfinite(sigma):
        return None
    if name == "semi_angle_deg":
        sigma *= np.log(2) / (lambertian_order(value) * np.tan(np.radians(value)))
    if name in ("gain", "camera.row_rate_hz"):
        sigma *= value
    return float(np.degrees(sigma) if name in (*_ANGLES, "semi_angle_deg") else sigma)
