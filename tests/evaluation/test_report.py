import base64
import html
import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from k2_prosody.evaluation.report import write_report
from k2_prosody.evaluation.report_data import Change, Report, RhythmEvent, Signal
from k2_prosody.evaluation.scoring import summarise
from k2_prosody.evaluation.wer import score
from k2_prosody.support.errors import ProsodyError
from k2_prosody.timed_text.intervals import Interval

MARKUP = "</script><b>\"R&D'"


def timed(text):
    return [Interval(0.5 * i, 0.5 * i + 0.5, word) for i, word in enumerate(text.split())]


def load_signal(key):
    if key == "moved":
        raise ProsodyError("the recording is gone")
    tone = 0.3 * np.sin(2 * np.pi * 200 * np.arange(16000) / 8000, dtype=np.float32)
    f0_hz = np.repeat([0.0, 100, 200, 0], 50) * (key != "unvoiced")
    return Signal(tone, 8000, f0_hz, [RhythmEvent([0.5, 0.6], True), RhythmEvent([1.0], False)], 2)


@pytest.fixture
def write(tmp_path):
    rows = summarise(
        {
            name: score({"u": ["a", "b"]}, {"u": text})
            for name, text in (("old", ["a"]), ("new", ["a", "b"]))
        }
    )
    changes = [
        Change("unvoiced", ["a"], timed("a"), [], {}),
        Change(
            MARKUP, ["a", MARKUP], timed("x y"), timed(f"a {MARKUP}"), {MARKUP: 3.0, "lm": -1.0}
        ),
        Change("moved", ["a"], timed("x"), timed("y"), {"lm": 0.0}),
    ]
    rates = {
        "old": {"test": rows["old"]},
        "new": {"test": rows["new"]},
        "+f0": {"test": rows["new"]},
    }
    tests = [
        {"system": name, "against": "old", **rows["new"]["comparison"]} for name in ("new", "+f0")
    ]
    weights = {"old": {"lm": 1.0}, "new": {"lm": 1.0, MARKUP: 0.125}, "+f0": {}}
    report = Report(MARKUP, "test", "new", "old", rates, tests, ["+f0"], weights, {}, changes)

    def page(media_mb=20):
        write_report(tmp_path / "report.html", report, load_signal, media_mb)
        return (tmp_path / "report.html").read_text("utf-8")

    return page


def test_page_shows_the_figures_and_keeps_users_text_as_text(write):
    page = write()
    assert "<b>" not in page and page.count("</script>") == 1
    assert not re.search(r"(src|href)=\"(?!data:)|url\(", page)
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    assert "old 50.00 50.00 to 50.00 100.0 0 / 1 / 0" in text
    assert "+f0 0.00 old +100.0" in text and f"{MARKUP} 0.125" in text
    assert f"{MARKUP} +3.00 lm -1.00 total +2.00" in text
    assert "1 better 1 worse 1 level" in text and "the recording is gone" in text
    assert re.findall(r'<details class="(\w+)"', page) == ["better", "worse", "level"]


def test_audio_decodes_to_the_utterance(write):
    encoded = re.search(r'base64,([^"]*)', write())[1]
    samples, rate = soundfile.read(io.BytesIO(base64.b64decode(encoded)))
    assert len(samples) / rate == pytest.approx(2, abs=0.2)
    assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(200, abs=2)


@pytest.mark.parametrize(("media_mb", "players"), [(0, 0), (0.001, 1), (20, 2)])
def test_the_size_limit_drops_media_but_no_utterance(write, media_mb, players):
    page = write(media_mb)
    assert (page.count("<audio"), page.count("<details")) == (players, 3)
    assert ("--media-mb" in page) == (players < 2)


def test_a_browser_seeks_the_audio_where_the_plot_is_clicked(write, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    probe = """<script>
        const svg = document.querySelector(".plot svg");
        const word = svg.querySelectorAll(".word rect")[1].getBoundingClientRect();
        svg.dispatchEvent(new MouseEvent("click", {clientX: word.left}));
        document.title = "at " + document.querySelector("audio").currentTime.toFixed(1);
    </script>"""
    (tmp_path / "probe.html").write_text(write() + probe, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, timeout=300
    )
    assert b"<title>at 0.5</title>" in shown.stdout
