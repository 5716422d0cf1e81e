"""``k2-prosody boundaries``: phrase boundaries in a bare audio file."""

import logging
import math
from pathlib import Path

import click

from k2_prosody.cli.audio_options import channel_option
from k2_prosody.cli.options import EXISTING_FILE, OUTPUT_FILE, check_picture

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
