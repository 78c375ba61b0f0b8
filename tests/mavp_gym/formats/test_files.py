"""Bytes as text."""

import pytest

from mavp_gym import ConfigError
from mavp_gym.formats.files import decode_any_text

FORMS = ["# {}\ntime_limit: 7\n", "time (s),{},x\n" + "0.01,0.2,-3.25\n" * 400, "0,{0},1.5,2\n" * 20]
WESTERN = ["José", "Zürich, 20 °C", "roll (°)", "time (µs)", "€ ½"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_comes_back_as_it_was_typed(encoding):
    words = WESTERN if encoding == "cp1252" else [*WESTERN, "Ťapka", "Аня", "山田", "😀 ±→≤"]
    for text in (form.format(word) for form in FORMS for word in words):
        assert decode_any_text(text.replace("\n", "\r\n").encode(encoding), "file") == text


def test_what_is_not_text_is_refused():
    with pytest.raises(ConfigError, match=r"picture\.png is not a text file"):
        decode_any_text(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "picture.png")
