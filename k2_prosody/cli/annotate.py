"""``k2-prosody annotate``: times, prosody and problems for a recording and its text."""

import atexit
import gc
from pathlib import Path
from typing import TYPE_CHECKING

import click

from k2_prosody.cli.options import (
    EXISTING,
    EXISTING_FILE,
    allow_commands_option,
    channel_option,
    executor_options,
    format_option,
)
from k2_prosody.output.formats import SUFFIXES, check_suffix, suffixes_of

if TYPE_CHECKING:
    from k2_prosody.output.annotation import Annotation

_MANIFESTS = (".json", ".jsonl", ".json.gz", ".jsonl.gz")


@click.command()
@click.argument("audio", type=EXISTING)
@click.option("--text", help="What is said, as written.")
@click.option(
    "--text-file",
    type=EXISTING_FILE,
    help="A file with the text. For a manifest or folder, each line is an id and its text.",
)
@click.option(
    "-o",
    "--out",
    "outputs",
    type=click.Path(path_type=Path),
    multiple=True,
    help="A .json, .TextGrid, .ctm, .png, .pdf or .svg file; may be repeated. For a manifest or "
    "folder, the folder to write into. With none, the words are printed.",
)
@format_option(
    "What to write for a manifest or folder; may be repeated.  [default: json and textgrid]"
)
@click.option("--model", default="english", show_default=True, help="A model's name or folder.")
@channel_option
@allow_commands_option
@executor_options
def annotate(
    audio: Path,
    text: str | None,
    text_file: Path | None,
    outputs: tuple[Path, ...],
    formats: tuple[str, ...],
    model: str,
    channel: str | None,
    allow_commands: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Align AUDIO with its text, and mark its prosody.

    Gives words with times, confidences, prominence, intonation and marks; syllables, phones, phrase
    breaks and F0. It lists text that was never spoken, and speech that the text leaves out.

    AUDIO is an audio or video file, a Lhotse manifest, a Kaldi data folder, or a folder of audio
    files. A file's text may also be in a .txt or .lab file beside it.
    """
    if text is not None and text_file:
        raise click.UsageError("Give --text or --text-file, not both.")
    if not (audio.is_dir() or audio.name.lower().endswith(_MANIFESTS)):
        if formats:
            raise click.UsageError("For one file, the suffix of -o gives the format.")
        _annotate_file(audio, text, text_file, outputs, model, channel)
        return
    if text is not None:
        raise click.UsageError("--text is for one file, not a manifest or folder.")
    if len(outputs) != 1 or outputs[0].is_file() or outputs[0].suffix in SUFFIXES.values():
        raise click.UsageError("For a manifest or folder, give one -o: the folder to write into.")

    from k2_prosody.corpora.cuts import read_cuts
    from k2_prosody.model_folder.model import Model
    from k2_prosody.steps.annotate import annotate_cuts
    from k2_prosody.support.left_out import LeftOut
    from k2_prosody.support.parallel import open_executor
    from k2_prosody.text.transcripts import read_transcripts

    opened, left_out = Model(model), LeftOut()
    cuts = read_cuts(audio, allow_commands, left_out, channel)
    transcripts = read_transcripts(text_file) if text_file else None
    suffixes = suffixes_of(formats or ("json", "textgrid"))
    with open_executor(jobs, scheduler) as executor:
        counts = annotate_cuts(cuts, outputs[0], opened, suffixes, left_out, transcripts, executor)
    click.echo(
        f"Annotated {counts['recordings']} recordings. {outputs[0] / 'problems.tsv'} lists "
        f"{counts['unspoken']} unspoken and {counts['untranscribed']} untranscribed stretches."
    )


def _annotate_file(
    audio: Path,
    text: str | None,
    text_file: Path | None,
    outputs: tuple[Path, ...],
    model: str,
    channel: str | None,
) -> None:
    for path in outputs:
        check_suffix(path)
    # For a short file, a fifth of the time would go on sweeping the libraries' objects for garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    from k2_prosody.corpora.audio_files import read_audio_files
    from k2_prosody.steps.annotate import annotate
    from k2_prosody.support.left_out import LeftOut
    from k2_prosody.support.textfile import read_text

    if text is None and text_file:
        text = read_text(text_file).strip()
    if text is None:
        text = read_audio_files(audio, LeftOut(), channel)[0].supervisions[0].text
    if text is None:
        raise click.UsageError(f"Give --text or --text-file, or put {audio.stem}.txt beside it.")
    annotation = annotate(audio, text, model, channel)
    for path in outputs:
        annotation.save(path)
    if not outputs:
        click.echo("start\tend\tconfidence\tbreak\tword\tprominence\tintonation\tmark")
        for word in annotation.to_dict()["words"]:
            numbers = word["start"], word["end"], word["confidence"], word["break_strength"] or 0
            prominence = "" if word["prominence"] is None else f"{word['prominence']:.2f}"
            labels = word["word"], prominence, word["intonation"] or "", word["mark"] or ""
            click.echo("\t".join([*(f"{each:.2f}" for each in numbers), *labels]).rstrip())
    click.echo(_summary(annotation), err=not outputs)


def _summary(annotation: "Annotation") -> str:
    counted = {
        "word": annotation.words,
        "syllable": annotation.syllables,
        "phrase break": annotation.breaks,
        "problem": annotation.problems,
    }
    counts = (f"{len(items)} {noun}{'s' * (len(items) != 1)}" for noun, items in counted.items())
    lines = [f"{annotation.id}: {', '.join(counts)}"]
    for each in annotation.problems:
        text = each.text if len(each.text) <= 60 else f"{each.text[:57]}..."
        lines.append(f"  {each.start_s:.2f} to {each.end_s:.2f} s  {each.kind}  {text}".rstrip())
    return "\n".join(lines)
