"""``k2-prosody stress``: syllable stress in a bare audio file."""

import dataclasses
import logging
from pathlib import Path

import click

from k2_prosody.cli.audio_options import channel_option
from k2_prosody.cli.options import EXISTING_FILE, OUTPUT_FILE, check_picture

_log = logging.getLogger(__name__)


@click.command()
@click.argument("audio", type=EXISTING_FILE)
@click.option("--textgrid", type=OUTPUT_FILE, help="Also write syllables and events as a TextGrid.")
@click.option(
    "--plot",
    type=OUTPUT_FILE,
    callback=check_picture,
    help="Also draw the rhythmogram, as PNG, PDF or SVG.",
)
@click.option(
    "--front-end",
    type=click.Choice(["energy", "auditory_nerve"]),
    help="The rhythmogram's input.  [default: energy]",
)
@click.option("--config", type=EXISTING_FILE, help="A YAML file; its 'features' section is used.")
@channel_option
def stress(
    audio: Path,
    textgrid: Path | None,
    plot: Path | None,
    front_end: str | None,
    config: Path | None,
    channel: str | None,
) -> None:
    """Find the syllables of AUDIO, and how stressed each is.

    Prints TSV, a line a syllable: the time of its nucleus, its start and end in seconds, its
    stress from 0 to 1, and whether that is over 0.5.
    """
    from k2_prosody.features.audio import read_audio
    from k2_prosody.features.config import read_feature_config
    from k2_prosody.features.grid import FRAME_SHIFT_S, frame_centres_s
    from k2_prosody.features.nuclei import find_syllables
    from k2_prosody.features.streams import sample_streams
    from k2_prosody.features.stress import STRESSED, event_stress, syllable_stress
    from k2_prosody.timed_text.intervals import Interval
    from k2_prosody.timed_text.textgrid import write_textgrid

    settings = read_feature_config(config)
    if front_end:
        bank = dataclasses.replace(settings.rhythmogram, front_end=front_end)  # type: ignore[arg-type]
        settings = dataclasses.replace(settings, rhythmogram=bank)
    samples, sampling_rate = read_audio(audio, channel)
    contours = sample_streams(samples, sampling_rate, settings, spectra=False).contours
    syllables = find_syllables(contours["intensity_db"], contours["f0_hz"])
    scores = syllable_stress(contours["p_values"], syllables.start_frame, syllables.end_frame)
    if not len(scores):
        _log.warning("%s has no voiced speech, so no syllables", audio)

    duration_s, times_s = len(samples) / sampling_rate, frame_centres_s(len(contours["f0_hz"]))
    spans = []
    click.echo("time\tstart\tend\tstress\tstressed")
    for start, nucleus, end, score in zip(*syllables, scores):
        start_s, end_s = start * FRAME_SHIFT_S, min(end * FRAME_SHIFT_S, duration_s)
        spans.append(Interval(start_s, end_s, f"{score:.2f}"))
        click.echo(
            f"{times_s[nucleus]:.3f}\t{start_s:.2f}\t{end_s:.2f}\t{score:.3f}\t"
            f"{int(score > STRESSED)}"
        )
    if textgrid:
        strengths = zip(times_s, event_stress(contours["p_values"]))
        events = [Interval(t, t, f"{value:.2f}") for t, value in strengths if value >= 0.01]
        write_textgrid(textgrid, {"stress": spans, "events": events}, duration_s)
    if plot:
        from k2_prosody.features.stress_plot import plot_stress

        plot_stress(plot, samples, sampling_rate, syllables, settings, audio.name)
