import re
import zlib

import numpy as np
from PIL import Image

from bayenv_core.report.drawing import ORANGE, dots, figure_style, new_figure, panel, save


def test_a_pdf_of_pixels_holds_the_whole_picture_and_a_true_index(tmp_path):
    with figure_style():
        figure = new_figure(3)
        dots(panel(figure, 0.5, 0.2, 6, 2.5), np.random.default_rng(1).random((9000, 2)), ORANGE, 2)
        save(figure, tmp_path, "a")
    pdf, png = (tmp_path / "a.pdf").read_bytes(), Image.open(tmp_path / "a.png")
    assert png.size == (2160, 900) and png.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert b"/MediaBox[0 0 518.4 216]" in pdf
    image = re.search(rb"/Columns 2160>>/Length (\d+)>>\nstream\n", pdf)
    rows = zlib.decompress(pdf[image.end() : image.end() + int(image[1])])
    assert len(rows) == 900 * (1 + 2160)
    index = pdf[int(pdf.split()[-2]) :]
    places = re.findall(rb"(\d{10}) 00000 n", index)
    assert index.startswith(b"xref") and len(places) == 5
    assert all(pdf.startswith(b"%d 0 obj" % n, int(place)) for n, place in enumerate(places, 1))
