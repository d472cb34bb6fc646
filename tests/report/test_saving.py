import re

import numpy as np
from PIL import Image

from bayenv_core.report.drawing import ORANGE, dots, figure_style, new_figure, panel, save


def test_a_pdf_of_pixels_holds_the_whole_picture(tmp_path):
    with figure_style():
        figure = new_figure(3)
        dots(panel(figure, 0.5, 0.2, 6, 2.5), np.random.default_rng(1).random((9000, 2)), ORANGE, 2)
        save(figure, tmp_path, "a")
    pdf, png = (tmp_path / "a.pdf").read_bytes(), Image.open(tmp_path / "a.png")
    assert png.size == (2160, 900) and png.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert re.search(rb"/MediaBox \[ 0 0 518.4\d* 216", pdf) and b"/Width 2160" in pdf
    assert len(pdf) > (tmp_path / "a.png").stat().st_size * 0.9
