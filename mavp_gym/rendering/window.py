"""The window of `render_mode="human"`."""

import time

import numpy as np


class Window:
    """Shows at most one frame each `period`. Once the user has closed it, the episode runs on unseen."""

    def __init__(self, title: str, period: float) -> None:
        advice = 'render_mode="rgb_array" works without.'
        try:
            import tkinter
        except ImportError as error:
            raise ImportError(f'render_mode="human" needs a Python with tkinter. {advice}') from error
        try:
            self._root = tkinter.Tk()
        except tkinter.TclError as error:
            raise RuntimeError(f'render_mode="human" needs a display ({error}). {advice}') from None
        self._root.title(title)
        self._root.resizable(False, False)
        self._root.protocol("WM_DELETE_WINDOW", self.close)
        self._picture = tkinter.PhotoImage(master=self._root)
        tkinter.Label(self._root, image=self._picture, borderwidth=0).pack()
        self._period = period
        self._due = 0.0
        self._open = True

    def show(self, frame: np.ndarray) -> None:
        if not self._open:
            return
        time.sleep(max(self._due - time.monotonic(), 0.0))
        self._due = time.monotonic() + self._period
        height, width, _ = frame.shape
        self._picture.configure(data=b"P6 %d %d 255\n" % (width, height) + frame.tobytes(), format="ppm")
        self._root.update()

    def close(self) -> None:
        if self._open:
            self._open = False
            self._root.destroy()
