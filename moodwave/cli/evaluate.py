"""`moodwave evaluate`: measure identification, or how well labels can be told apart."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli import labelled
from moodwave.cli.common import Channels, Json, Rate, SetOptions, err, new_app, print_json
from moodwave.cli.evaluate_identity import identity

app = new_app()


class Split(StrEnum):
    PEOPLE = "people"
    RECORDINGS = "recordings"
    SHUFFLED = "shuffled"


@app.callback(no_args_is_help=True)
def evaluate() -> None:
    """Measure accuracy on held-out data, with confidence intervals."""


app.command()(identity)


@app.command()
def labels(
    manifest: labelled.Manifest,
    classifier: labelled.Classifier = None,
    features: labelled.Features = None,
    split: Annotated[
        Split, typer.Option(help="What to hold out. All but people are optimistic.")
    ] = Split.PEOPLE,
    folds: Annotated[
        int | None, typer.Option(min=2, help="By default one at a time, or five if shuffled.")
    ] = None,
    permutations: Annotated[
        int, typer.Option(min=0, help="Repeat this often with shuffled labels, to show chance.")
    ] = 0,
    reference: Annotated[
        str | None, typer.Option(help="Re-reference the EEG: average or laplacian.")
    ] = None,
    seed: labelled.Seed = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the confusion matrix and ROC.")
    ] = None,
    channels: Channels = None,
    rate: Rate = None,
    settings: SetOptions = None,
    as_json: Json = False,
) -> None:
    """Classify EEG, actigraphy or a table of features, with whole people held out."""
    from moodwave.cli.progress import track
    from moodwave.evaluation.labels import chance_level, evaluate

    found = labelled.read(
        manifest, labelled.request_of(channels, rate, features, settings, reference)
    )
    evaluation = evaluate(
        found.examples, classifier, split.value, folds, seed, lambda n: track(n, "Holding out")
    )
    document = labelled.document_of(found, evaluation, seed)
    document["chance"] = (
        chance_level(evaluation, permutations, seed, lambda n: track(n, "Shuffling labels"))
        if permutations
        else None
    )
    (print_json if as_json else labelled.show)(document)
    if plot:
        from moodwave.analysis.figures import save_figure
        from moodwave.analysis.label_plots import label_figure

        save_figure(label_figure(evaluation), plot)
        err.print(f"Wrote {plot}")
