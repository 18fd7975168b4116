"""Figures as PNG images, drawn here or by a second process while the analysis goes on."""

import contextlib
import functools
import importlib
import io
import pickle
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ..tasks import available_cores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Image = Callable[[], bytes]
"""Gives the image, once it is ready."""
type Renderer = Callable[["Figure"], Image]

_DPI = 130


def render_here(figure: "Figure") -> Image:
    image = as_png(figure)
    return lambda: image


@contextlib.contextmanager
def second_process() -> Iterator[Renderer]:
    """A renderer that leaves this process free, if there is a core to spare. It uses matplotlib's own settings."""
    import loky

    if available_cores() < 2:
        yield render_here
        return
    pool = loky.ProcessPoolExecutor(1)
    try:
        pool.submit(_get_ready)
        yield functools.partial(_render_on, pool)
    finally:
        pool.shutdown(kill_workers=True)
        for feeder in (thread for thread in threading.enumerate() if thread.name == "QueueFeederThread"):
            feeder.join(0.5)  # if the program ended while it frees the pool's locks, loky would warn of a leak


def _render_on(pool: Any, figure: "Figure") -> Image:
    """If the other process has died, the figure is drawn here."""
    import cloudpickle
    import loky

    future = None
    with contextlib.suppress(loky.BrokenProcessPool):
        future = pool.submit(_png_of_pickle, cloudpickle.dumps(figure))
    return functools.cache(lambda: as_png(figure) if future is None or future.exception() else future.result())


def _get_ready() -> None:
    import gc

    gc.disable()  # it draws a few dozen figures at most
    importlib.import_module("..figures.fonts", __package__).add_new_fonts()
    importlib.import_module("..figures.style", __package__)


def _png_of_pickle(pickled: bytes) -> bytes:
    return as_png(pickle.loads(pickled))


def as_png(figure: "Figure") -> bytes:
    """``savefig`` would draw it twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(buffer := io.BytesIO())
    return buffer.getvalue()
