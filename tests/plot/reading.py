"""Read a figure as it is drawn."""

from itertools import combinations

import pytest
from matplotlib.text import Text


def texts_of(figure):
    """Those that are drawn. An axis also keeps labels for ticks outside its limits."""
    drawn, draw = [], Text.draw

    def noting(text, renderer):
        drawn.append(text)
        draw(text, renderer)

    figure.draw_without_rendering()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        figure.set_layout_engine("none")
        figure.draw_without_rendering()
    return [text for text in dict.fromkeys(drawn) if text.get_visible() and text.get_text()]


def assert_legible(figure):
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts_of(figure)]
    assert len(boxes) > 8
    assert [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
