"""``k2-prosody boundaries`` and ``stress``, which analyse a bare audio file."""

import dataclasses
import logging
import math
from pathlib import Path

import click

from k2_prosody.cli.options import EXISTING_FILE, OUTPUT_FILE, channel_option, check_picture

_log = logging.getLogger(__name__)


@click.command()
@click.argument("audio", type=EXISTING_FILE)
@click.option("--textgrid", type=OUTPUT_FILE, help="Also write the boundaries as a Praat TextGrid.")
@click.option(
    "--plot",
    type=OUTPUT_FILE,
    callback=check_picture,
    help="Also draw the analysis, as PNG, PDF or SVG.",
)
@click.option(
    "--min-strength",
    type=click.FloatRange(0, 1),
    default=0.0,
    help="Leave out weaker boundaries; 0.3 keeps the major ones.  [default: keep all]",
)
@click.option("--fujisaki", is_flag=True, help="Add Fujisaki commands to the TextGrid and plot.")
@click.option("--config", type=EXISTING_FILE, help="YAML with thresholds, as in 'distance_s: 0.3'.")
@channel_option
def boundaries(
    audio: Path,
    textgrid: Path | None,
    plot: Path | None,
    min_strength: float,
    fujisaki: bool,
    config: Path | None,
    channel: str | None,
) -> None:
    """Find phrase boundaries in AUDIO from its F0 alone.

    Prints TSV: the time in seconds, the strength from 0 to 1, the length of the pause that
    begins there, F0 in Hz, and which of the detector's rules found it.
    """
    from k2_prosody.features.audio import read_audio
    from k2_prosody.features.config import FeatureConfig
    from k2_prosody.features.streams import sample_streams
    from k2_prosody.intonation.boundaries import detect_boundaries
    from k2_prosody.intonation.boundary_config import BoundaryConfig
    from k2_prosody.intonation.estimation import estimate_commands, rms_semitones
    from k2_prosody.intonation.tiers import boundary_tiers, command_tiers
    from k2_prosody.support.config import from_mapping, read_yaml
    from k2_prosody.timed_text.textgrid import write_textgrid

    settings = (
        from_mapping(BoundaryConfig, read_yaml(config), config) if config else BoundaryConfig()
    )
    samples, sampling_rate = read_audio(audio, channel)
    contours = sample_streams(samples, sampling_rate, FeatureConfig(), spectra=False).contours
    f0_hz, intensity_db = contours["f0_hz"], contours["intensity_db"]
    found = detect_boundaries(f0_hz, intensity_db, settings).at_least(min_strength)
    contour, commands = found.candidates.contour, None
    if not contour.voiced.any():
        _log.warning("%s has no voiced speech, so no boundaries", audio)
    elif fujisaki:
        commands = estimate_commands(contour)
        error = rms_semitones(contour, commands)
        _log.info("Fujisaki model: baseline %.0f Hz, RMS error %.2f st", commands.base_hz, error)

    click.echo("time\tstrength\tpause_s\tf0_hz\tsource")
    for boundary, (start_s, end_s), strength in zip(found.selected, found.spans_s, found.strength):
        click.echo(
            f"{start_s:.2f}\t{strength:.3f}\t{end_s - start_s:.2f}\t"
            f"{math.exp(boundary.log_f0):.1f}\t{boundary.source}"
        )
    if textgrid:
        duration_s = len(samples) / sampling_rate
        tiers = boundary_tiers(found) | (command_tiers(commands, duration_s) if commands else {})
        write_textgrid(textgrid, tiers, duration_s)
    if plot:
        from k2_prosody.intonation.plots import plot_boundaries

        plot_boundaries(plot, found, intensity_db, settings, commands)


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
