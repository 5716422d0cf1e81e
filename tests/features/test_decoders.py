"""Every way into the one audio loader gives the samples that were written."""

import io
import shutil
import struct
import subprocess
import sys
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import miniatures
import numpy as np
import pytest
import soundfile
from lhotse import AudioSource, MonoCut, Recording

from k2_prosody.corpora.cuts import file_cut
from k2_prosody.features.audio import read_audio
from k2_prosody.features.cut_audio import cut_audio
from k2_prosody.features.decoders import audio_info, decode
from k2_prosody.support.errors import InputError, ProsodyError

PCM = np.random.default_rng(0).integers(-9999, 9999, (16000, 2)).astype(np.int16)
STEREO = PCM / 2**15
SOUND_TRACK = "k2_prosody.features.sound_track.write_sound_track"
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg makes the test files")


def wav_bytes(samples=PCM[:, 0], rate=8000):
    soundfile.write(buffer := io.BytesIO(), samples, rate, format="WAV")
    return buffer.getvalue()


def cut_of(source, kind="file", channels=(0,), rate=8000, num_samples=16000):
    source = AudioSource(kind, list(channels), source if kind == "memory" else str(source))
    recording = Recording("r", [source], rate, num_samples, num_samples / rate)
    return MonoCut("c", 0, recording.duration, channels[-1], recording=recording)


def refuse(*_):
    raise ProsodyError("no decoder")


def ffmpeg(*arguments):
    return subprocess.check_output(["ffmpeg", "-v", "error", *map(str, arguments)])


@pytest.mark.parametrize(
    "riff, data", [(36, 0), (0, 0), (2**32 - 1,) * 2, (2**31 - 1,) * 2, (676, 640)]
)
def test_a_streamed_wav_is_read_whole_without_ffmpeg(riff, data, tmp_path, monkeypatch):
    monkeypatch.setattr(SOUND_TRACK, refuse)
    contents = bytearray(wav_bytes())
    struct.pack_into("<I", contents, 4, riff)
    struct.pack_into("<I", contents, 40, data)
    (tmp_path / "a.wav").write_bytes(contents)
    assert np.array_equal(read_audio(tmp_path / "a.wav")[0], STEREO[:, 0])
    for cut in (cut_of(tmp_path / "a.wav"), cut_of(bytes(contents), "memory")):
        assert np.array_equal(cut_audio(cut, 0.5, 1.5), STEREO[4000:12000, 0])


def test_tags_after_a_short_wav_are_not_audio():
    tags = b"LIST" + struct.pack("<I", 4000) + bytes(4000)
    assert audio_info(wav_bytes(PCM[:100, 0]) + tags).num_samples == 100


@pytest.mark.parametrize("name", ["a.sph", "a.WV1", "a.raw", "a.mp3", "a"])
@pytest.mark.parametrize("compressed", [False, True])
def test_sphere_is_known_by_its_contents(name, compressed, tmp_path):
    pytest.importorskip("desphere")
    (tmp_path / name).write_bytes(miniatures.sphere(PCM[:3000, 0], compressed=compressed))
    assert np.array_equal(read_audio(tmp_path / name)[0], STEREO[:3000, 0])
    assert np.array_equal(
        cut_audio(cut_of(tmp_path / name, rate=16000, num_samples=3000)), STEREO[:3000, 0]
    )


def test_the_next_decoder_is_tried_when_ffmpeg_fails(monkeypatch):
    pytest.importorskip("desphere")
    monkeypatch.setattr(SOUND_TRACK, refuse)
    assert np.array_equal(
        decode(miniatures.sphere(PCM[:999, 1], compressed=True))[0][0], STEREO[:999, 1]
    )
    with pytest.raises(InputError, match="libsndfile: .*FFmpeg: no decoder"):
        decode(b"this is not audio")


@needs_ffmpeg
@pytest.mark.parametrize(
    "name, options",
    [
        ("a.m4a", ""),
        ("a.mp3", ""),
        ("unindexed.mp3", "-q:a 2 -write_xing 0"),
        ("a.mkv", "-f lavfi -i color=s=16x16:r=2:d=4 -c:v mpeg4 -c:a flac"),
        ("streamed.flac", "-seekable 0"),
    ],
)
def test_compressed_audio_and_video(name, options, tmp_path, monkeypatch):
    time_s = np.arange(64000) / 16000
    tones = 0.3 * np.sin(2 * np.pi * np.outer(time_s, [200, 330]))
    tones[:8000] += STEREO[:8000]  # A costly start, from which a file's length is guessed wrongly.
    soundfile.write(tmp_path / "in.wav", tones, 16000)
    ffmpeg("-i", tmp_path / "in.wav", *options.split(), tmp_path / name)
    monkeypatch.setenv("PATH", "")
    cut = file_cut(tmp_path / name, "right")
    assert cut.duration == pytest.approx(4, abs=0.15)
    part = cut_audio(cut, 2.5, 3.5)
    assert abs(np.fft.rfft(part)).argmax() == 330
    np.testing.assert_allclose(part[3200:], cut_audio(cut)[43200:56000], atol=1e-3)


@needs_ffmpeg
@pytest.mark.parametrize("fault", ["damaged", "cut short", "changes its rate and channels"])
def test_a_faulty_stream_gives_what_the_program_ffmpeg_gives(fault, tmp_path):
    (tmp_path / "in.wav").write_bytes(wav_bytes(PCM))
    whole = ffmpeg("-i", tmp_path / "in.wav", "-f", "adts", "-")
    other = ffmpeg("-i", tmp_path / "in.wav", "-ar", 16000, "-ac", 1, "-f", "adts", "-")
    middle = len(whole) // 2
    contents = {
        "damaged": whole[:middle] + b"\xaa" * 900 + whole[middle + 900 :],
        "cut short": whole[:middle],
    }.get(fault, whole + other)
    (tmp_path / "a.aac").write_bytes(contents)
    theirs = np.frombuffer(ffmpeg("-i", tmp_path / "a.aac", "-f", "s16le", "-"), "<i2")
    np.testing.assert_allclose(decode(contents)[0].T.ravel(), theirs / 2**15, atol=1e-3)


@needs_ffmpeg
@pytest.mark.parametrize("tags", ["", "-id3v2_version 0", "-write_id3v1 1 -metadata title=a"])
def test_mp3_files_that_were_joined_are_read_whole(tags, tmp_path):
    (tmp_path / "in.wav").write_bytes(wav_bytes())
    ffmpeg("-i", tmp_path / "in.wav", *tags.split(), tmp_path / "a.mp3")
    one = (tmp_path / "a.mp3").read_bytes()
    assert not audio_info(one).converted
    assert audio_info(one * 3).duration_s == pytest.approx(6, abs=0.7)


@needs_ffmpeg
def test_a_broadcast_that_gains_tracks_midway_is_read(tmp_path):
    (tmp_path / "in.wav").write_bytes(wav_bytes())
    given = ["-i", tmp_path / "in.wav", "-ar", 48000, "-f", "mpegts"]
    first = ffmpeg(*given, "-af", "apad", "-t", 15, "-")
    others = ffmpeg(*given, *["-map", 0] * 3, "-mpegts_start_pid", 768, "-")
    assert audio_info(first + others + first).duration_s == pytest.approx(30, abs=0.1)


@needs_ffmpeg
def test_a_video_with_no_sound_is_explained():
    video = ffmpeg("-f", "lavfi", "-i", "color=s=16x16:d=1", "-c:v", "mpeg4", "-f", "matroska", "-")
    with pytest.raises(InputError, match="has no sound track"):
        decode(video)


def test_a_playlist_fetches_nothing(tmp_path):
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        entry = f"#EXTINF:1,\nhttp://127.0.0.1:{server.server_port}/a.aac"
        playlist = tmp_path / "a.m3u8"
        playlist.write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n{entry}\n#EXT-X-ENDLIST\n")
        with pytest.raises(InputError, match="cannot be read as audio"):
            decode(playlist)
        server.shutdown()
    assert not requests


def test_a_plain_file_is_read_without_importing_pyav(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes())
    program = (
        "import sys; from k2_prosody.features.decoders import decode; "
        "decode(sys.argv[1]); sys.exit('av' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "a.wav"], check=True)


def test_commands_and_tar_members(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes())
    with tarfile.open(tmp_path / "all.tar", "w") as archive:
        archive.add(tmp_path / "a.wav", "a.wav")
    for cut in (cut_of(f"cat {tmp_path}/a.wav", "command"), cut_of(tmp_path / "all.tar/a.wav")):
        assert np.array_equal(cut_audio(cut), STEREO[:, 0])
    with pytest.raises(InputError, match="gave no audio .*gone.wav"):
        cut_audio(cut_of(f"cat {tmp_path}/gone.wav", "command"))


@pytest.mark.parametrize(
    "contents, manifest, message",
    [
        (None, {}, "no such audio file"),
        (b"", {}, r"empty \(0 bytes\)"),
        (b"<html>404</html>", {}, "cannot be read as audio"),
        (wav_bytes(), {"num_samples": 40000}, "duration is 2.00 s .* manifest says 5.00 s"),
        (wav_bytes(), {"num_samples": 4000}, "duration is 2.00 s .* manifest says 0.50 s"),
        (wav_bytes(), {"rate": 16000}, "8000 Hz, but the manifest says 1.00 s at 16000 Hz"),
        (wav_bytes(), {"channels": (0, 1)}, r"has 1 channel\(s\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_messages_name_the_file_the_cut_and_the_cause(contents, manifest, message, tmp_path):
    if contents is not None:
        (tmp_path / "a.wav").write_bytes(contents)
    with pytest.raises(InputError, match=rf"a\.wav, cut c: .*{message}") as caught:
        cut_audio(cut_of(tmp_path / "a.wav", **manifest))
    assert "lhotse" not in str(caught.value).lower()


def test_a_file_at_another_rate_with_the_same_duration_is_resampled():
    def tone(rate):
        return 0.5 * np.sin(2 * np.pi * 100 * np.arange(2 * rate) / rate)

    samples = cut_audio(cut_of(wav_bytes(tone(16000), 16000), "memory"))
    np.testing.assert_allclose(samples[50:-50], tone(8000)[50:-50], atol=2e-3)


def test_lhotses_transforms_and_mixes_give_lhotses_samples(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes())
    cut = cut_of(tmp_path / "a.wav").truncate(offset=0.3, duration=1)
    for changed in (cut.perturb_speed(1.1), cut.resample(16000), cut.pad(2).mix(cut, 0.5, snr=6)):
        assert np.array_equal(cut_audio(changed), changed.load_audio()[0])


def test_one_listed_channel_of_a_stereo_file_is_not_mixed():
    for channel in (0, 1):
        cut = cut_of(wav_bytes(PCM), "memory", (channel,))
        assert np.array_equal(cut_audio(cut), STEREO[:, channel])


def test_the_channels_of_a_bare_file(tmp_path, caplog):
    path = tmp_path / "a.wav"
    path.write_bytes(wav_bytes(PCM))
    for channel, weights in {1: [0, 1], "B": [0, 1], "left": [1, 0], "mix": [0.5, 0.5]}.items():
        assert np.array_equal(read_audio(path, channel)[0], STEREO @ weights)
        assert np.array_equal(cut_audio(file_cut(path, channel)), STEREO @ weights)
    assert np.array_equal(read_audio(path)[0], STEREO[:, 0])
    assert "only channel 0 is used" in caplog.text
    with pytest.raises(InputError, match="has no channel 2"):
        read_audio(path, 2)
    path.write_bytes(wav_bytes(STEREO * [0, 1]))
    np.testing.assert_allclose(read_audio(path)[0], STEREO[:, 1], atol=1e-4)


def beeps(path, *times_s):
    samples = np.zeros(4 * 16000)
    for time_s in times_s:
        samples[round(time_s * 16000) :][:1600] = 0.5 * np.sin(np.arange(1600) / 3)
    soundfile.write(path, samples, 16000)
    return path


def heard_at(samples, rate):
    loud = np.flatnonzero(np.abs(samples) > 0.2) / rate
    return loud[np.diff(loud, prepend=-1) > 0.2]


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["mkv", "mp4", "ts"])
def test_a_sound_track_that_starts_late_keeps_the_players_times(tmp_path, suffix):
    picture = "-f", "lavfi", "-i", "color=s=32x32:r=5:d=8"
    sound = "-itsoffset", 3, "-i", beeps(tmp_path / "a.wav", 0.5, 2)
    ffmpeg(*picture, *sound, "-c:v", "mpeg4", "-c:a", "aac", video := tmp_path / f"a.{suffix}")
    assert heard_at(*read_audio(video)) == pytest.approx([3.5, 5], abs=0.08)


@needs_ffmpeg
def test_a_gap_in_a_sound_track_stays_a_gap(tmp_path):
    without = "-af", "aselect='not(between(t,1,2.5))'"
    ffmpeg("-i", beeps(tmp_path / "a.wav", 0.5, 3), *without, "-c:a", "flac", tmp_path / "a.mka")
    assert heard_at(*read_audio(tmp_path / "a.mka")) == pytest.approx([0.5, 3], abs=0.01)


@needs_ffmpeg
def test_several_sound_tracks_are_named_and_can_be_chosen(tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("K2_PROSODY_CACHE", str(tmp_path / "cache"))
    inputs = "-i", beeps(tmp_path / "a.wav", 1), "-i", beeps(tmp_path / "b.wav", 2)
    tracks = "-map", 0, "-map", 1, "-metadata:s:1", "language=fra", "-c:a", "flac"
    ffmpeg(*inputs, *tracks, path := tmp_path / "both.mkv")
    for track, time_s in (None, 1), (0, 1), (1, 2):
        samples = cut_audio(file_cut(path, track=track))
        assert heard_at(samples, 16000) == pytest.approx([time_s], abs=0.01)
    assert caplog.text.count("1 (fra)") == 1 and "--track" in caplog.text
    with pytest.raises(InputError, match="both.mkv.*no sound track 2"):
        file_cut(path, track=2)
