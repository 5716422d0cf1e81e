"""``k2-prosody annotate``: times, prosody and problems for a recording and its text."""

import atexit
import gc
from functools import partial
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
    track_option,
)
from k2_prosody.output.formats import SUFFIXES, check_suffix, suffixes_of
from k2_prosody.support.errors import InputError

if TYPE_CHECKING:
    from k2_prosody.output.annotation import Annotation

_MANIFESTS = (".json", ".jsonl", ".json.gz", ".jsonl.gz")


@click.command()
@click.argument("audio", type=EXISTING)
@click.option("--text", help="What is said, as written.")
@click.option(
    "--text-file",
    type=EXISTING_FILE,
    help="A file with the text: plain, SRT, WebVTT or Whisper's JSON. For a manifest or folder, "
    "each line is an id and its text.",
)
@click.option(
    "-o",
    "--out",
    "outputs",
    type=click.Path(path_type=Path),
    multiple=True,
    help="A .json, .TextGrid, .ctm, .srt, .vtt, .csv, .png, .pdf or .svg file, or a .jsonl.gz for "
    "Lhotse's cuts; may be repeated. For a manifest or folder, the folder to write into. With "
    "none, the words are printed.",
)
@format_option(
    "What to write for a manifest or folder; may be repeated.  [default: json and textgrid]"
)
@click.option(
    "--max-duration",
    type=click.FloatRange(min=1),
    metavar="SECONDS",
    help="Cut at phrase breaks into training utterances of up to this length, leaving out the "
    "stretches with problems. They go to utterances.jsonl.gz, or for one file to its .jsonl.gz.",
)
@click.option("--model", default="english", show_default=True, help="A model's name or folder.")
@channel_option
@track_option
@allow_commands_option
@executor_options
def annotate(
    audio: Path,
    text: str | None,
    text_file: Path | None,
    outputs: tuple[Path, ...],
    formats: tuple[str, ...],
    max_duration: float | None,
    model: str,
    channel: str | None,
    track: int | None,
    allow_commands: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Align AUDIO with its text, and mark its prosody.

    Gives words with times, confidences, prominence, intonation and marks; syllables, phones, phrase
    breaks and F0. It lists text that was never spoken, and speech that the text leaves out.

    AUDIO is an audio or video file, a Lhotse manifest, a Kaldi data folder, or a folder of audio
    files. A file's text may also be in a .txt, .lab, .srt or .vtt file beside it.
    """
    if text is not None and text_file:
        raise click.UsageError("Give --text or --text-file, not both.")
    if not (audio.is_dir() or audio.name.lower().endswith(_MANIFESTS)):
        if formats:
            raise click.UsageError("For one file, the suffix of -o gives the format.")
        _annotate_file(audio, text, text_file, outputs, max_duration, model, channel, track)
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
    from k2_prosody.timed_text.given_text import GivenText

    if text_file and GivenText.read(text_file).is_timed:
        raise InputError(
            text_file, "is for one recording; put it beside its audio, under the same name"
        )
    opened, left_out = Model(model), LeftOut()
    cuts = read_cuts(audio, allow_commands, left_out, channel, track)
    transcripts = read_transcripts(text_file) if text_file else None
    suffixes = suffixes_of(formats or ("json", "textgrid"))
    with open_executor(jobs, scheduler) as executor:
        written = annotate_cuts(
            *(cuts, outputs[0], opened, suffixes, left_out, transcripts, executor),
            source=audio,
            max_duration_s=max_duration,
        )
    counts = written.counts
    click.echo(
        f"Annotated {counts['recordings']} recordings. {outputs[0] / 'problems.tsv'} lists "
        f"{counts['unspoken']} unspoken and {counts['untranscribed']} untranscribed stretches."
    )
    click.echo(f"Lhotse's cuts are in {written.cuts}.")
    if written.utterances:
        click.echo(f"{counts['utterances']} training utterances are in {written.utterances}.")


def _annotate_file(
    audio: Path,
    text: str | None,
    text_file: Path | None,
    outputs: tuple[Path, ...],
    max_duration_s: float | None,
    model: str,
    channel: str | None,
    track: int | None,
) -> None:
    manifests = [path for path in outputs if path.name.endswith((".jsonl", ".jsonl.gz"))]
    for path in set(outputs).difference(manifests):
        check_suffix(path)
    if max_duration_s and not manifests:
        raise click.UsageError("With --max-duration, give -o a .jsonl.gz file for the utterances.")
    # For a short file, a fifth of the time would go on sweeping the libraries' objects for garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    from k2_prosody.corpora.audio_files import file_cut, text_file_beside
    from k2_prosody.model_folder.model import Model
    from k2_prosody.output.corpus_files import write_cuts
    from k2_prosody.output.lhotse_cuts import annotated_cuts, name_speakers, training_utterances
    from k2_prosody.output.rows import rows_of
    from k2_prosody.steps.annotate import annotate_given, check_kept
    from k2_prosody.timed_text.given_text import GivenText

    if text is not None:
        given = GivenText.parse(text)
    elif text_file := text_file or text_file_beside(audio):
        check_kept(text_file, outputs)
        given = GivenText.read(text_file)
    else:
        raise click.UsageError(f"Give --text or --text-file, or put {audio.stem}.txt beside it.")
    cut = file_cut(audio, channel, track)
    annotation = annotate_given(cut, given, Model(model))
    for path in outputs:
        if path in manifests:
            name_speakers(cut, rows := rows_of(annotation))
            if max_duration_s:
                parts = partial(training_utterances, max_duration_s=max_duration_s)
                write_cuts(path, [(cut, rows)], parts)
            else:
                write_cuts(path, [(cut, rows)], annotated_cuts)
        else:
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
