"""A figure's PNG and PDF, and its picture for the page."""

import base64
import io
import struct
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from bayenv_core.report.drawing import BLUE, DARK, DPI, LIGHT, ORANGE, SHADE

_EMBEDDED_BYTES = 300_000  # a larger picture goes into the page at half the resolution


def canvas_of(figure: Figure) -> FigureCanvasAgg:
    assert isinstance(figure.canvas, FigureCanvasAgg)
    return figure.canvas


@cache
def _standard_palette() -> Image.Image:
    """Return a palette of the report's standard colours, and of the blends at their edges."""
    colours = [to_rgb(colour) for colour in ("white", "black", DARK, LIGHT, BLUE, ORANGE)]
    blends = np.vstack([to_rgb(SHADE), *(np.linspace(*pair, 12) for pair in combinations(colours, 2))])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique((255 * blends).round().astype(np.uint8), axis=0).tobytes())
    return palette


def _indexed(picture: Image.Image, standard_colours: bool) -> Image.Image:
    """Reduce an image to at most 256 colours: the standard ones, or else those that suit it best."""
    if standard_colours:
        return picture.quantize(palette=_standard_palette(), dither=Image.Dither.NONE)
    indexed = picture.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.array(indexed.getpalette(), np.uint8).reshape(-1, 3)
    palette[palette.min(axis=1) >= 253] = 255  # quantising turns the white background slightly grey
    indexed.putpalette(palette.tobytes())
    return indexed


def _png(picture: Image.Image, dpi: float, standard_colours: bool) -> bytes:
    """A PNG with a palette, which takes a third of the space and of the time of one in full colour."""
    file = io.BytesIO()
    _indexed(picture, standard_colours).save(file, "png", dpi=(dpi, dpi), compress_level=3, bits=8)
    return file.getvalue()


def pdf_around(png: bytes) -> bytes:
    """Return a one-page PDF that shows an 8-bit palette PNG, whose compressed rows it holds as they are.

    For the example's 18 figures this takes 4 ms and 1.3 MB. Matplotlib takes 6.5 s to put the same pixels
    in PDFs, and Pillow writes 86 MB unless it may lose detail.
    """
    chunks, at = dict[bytes, bytes](), 8
    while at < len(png):
        length, name = struct.unpack_from(">I4s", png, at)
        chunks[name] = chunks.get(name, b"") + png[at + 8 : at + 8 + length]
        at += length + 12
    width, height = struct.unpack_from(">II", chunks[b"IHDR"])
    page, palette = (72 * width / DPI, 72 * height / DPI), chunks[b"PLTE"]

    def stream(entries: bytes, content: bytes) -> bytes:
        return b"<<%s/Length %d>>\nstream\n%s\nendstream" % (entries, len(content), content)

    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Kids[3 0 R]/Count 1>>",
        b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 %g %g]/Contents 4 0 R/Resources<</XObject<</I 5 0 R>>>>>>"
        % page,
        stream(b"", b"%g 0 0 %g 0 0 cm /I Do" % page),
        stream(
            b"/Type/XObject/Subtype/Image/Width %d/Height %d/BitsPerComponent 8" % (width, height)
            + b"/ColorSpace[/Indexed/DeviceRGB %d<%s>]" % (len(palette) // 3 - 1, palette.hex().encode())
            + b"/Filter/FlateDecode/DecodeParms<</Predictor 15/Columns %d>>" % width,
            chunks[b"IDAT"],
        ),
    ]
    body, index = b"%PDF-1.4\n%\xff\xff\xff\xff\n", b"xref\n0 6\n0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        index += b"%010d 00000 n \n" % len(body)
        body += b"%d 0 obj\n%s\nendobj\n" % (number, content)
    return body + index + b"trailer\n<</Size 6/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % len(body)


def save_drawn(figure: Figure, folder: Path, stem: str, vectors: bool, standard_colours: bool = False) -> str:
    """Write a figure that is already drawn as STEM.png and STEM.pdf, and return it as a data URL.

    With `vectors` the PDF has lines and editable text. That takes several times as long as pixels, so only
    the main figures ask for it. With `standard_colours` the figure has only the report's own colours, and no
    palette need be searched for.
    """
    canvas = canvas_of(figure)
    picture = Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")
    png = _png(picture, DPI, standard_colours)
    (folder / f"{stem}.png").write_bytes(png)
    if vectors:
        figure.savefig(folder / f"{stem}.pdf", dpi=DPI, metadata={"CreationDate": None})
    else:
        (folder / f"{stem}.pdf").write_bytes(pdf_around(png))
    if len(png) > _EMBEDDED_BYTES:
        png = _png(picture.reduce(2), DPI / 2, standard_colours)
    return "data:image/png;base64," + base64.b64encode(png).decode()


def save(figure: Figure, folder: Path, stem: str, vectors: bool = False) -> str:
    """Draw the figure, then write it and return its data URL as `save_drawn` does."""
    canvas_of(figure).draw()
    return save_drawn(figure, folder, stem, vectors)
