"""A window for pictures. Matplotlib makes it, since the OpenCV that pip installs for us has none."""

from __future__ import annotations

import logging

from vlp_localizer.model.types import Array

logger = logging.getLogger(__name__)


class Window:
    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot, self._figure = pyplot, pyplot.figure("vlp view: q closes it", figsize=(12, 7.5))
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._pressed, self._is_new = False, True
        self._figure.canvas.mpl_connect("key_press_event", lambda _: setattr(self, "_pressed", True))

    @property
    def has_screen(self) -> bool:
        return self._figure.canvas.required_interactive_framework is not None

    def show(self, bgr: Array, wait: bool) -> bool:
        """With `wait`, until a key is pressed. False once the window has been closed."""
        self._axes.clear()
        self._axes.set_axis_off()
        self._axes.imshow(bgr[..., ::-1], interpolation="nearest")
        self._pressed = False
        if self._is_new:
            self._pyplot.show(block=False)
            self._is_new = False
        self._figure.canvas.draw_idle()
        while self._pyplot.fignum_exists(self._figure.number):
            if self._pressed:
                return True
            self._pressed = not wait
            self._figure.canvas.start_event_loop(0.01)
        return False


def open_window() -> Window | None:
    window = Window()
    if not window.has_screen:
        logger.info("there is no screen, so only the summary is printed; --out DIR saves the pictures")
        return None
    return window
