"""`moodwave channels`: rank left-right pairs, and compare sets of channels by fuzzy clustering."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

from moodwave.cli import labelled
from moodwave.cli.common import (
    Channels,
    Json,
    Rate,
    SetOptions,
    channel_list,
    new_app,
    out,
    print_json,
)

if TYPE_CHECKING:
    from moodwave.eeg.channel_ranking import ClusterValidity, Pair

app = new_app()

_PAPERS_CLUSTERS = (2, 3, 4, 5)


@app.command("channels")
def compare_channels(
    manifest: Annotated[
        Path, typer.Argument(help="A CSV with path, participant and label; or one recording.")
    ],
    compare: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="A set to compare too; repeatable.")
    ] = None,
    feature: Annotated[
        str, typer.Option(help="Of db4 alpha: normalised_energy, energy, power or entropy.")
    ] = "normalised_energy",
    clusters: Annotated[
        int | None, typer.Option(min=2, max=20, help="By default each of 2 to 5.")
    ] = None,
    seed: labelled.Seed = 0,
    channels: Channels = None,
    rate: Rate = None,
    settings: SetOptions = None,
    as_json: Json = False,
) -> None:
    """Rank channel pairs by AVR and AAR, and compare channel sets by fuzzy c-means."""
    from moodwave.analysis.channel_study import study_channels
    from moodwave.cli.progress import track

    request = labelled.request_of(channels, rate, None, settings)
    study = study_channels(manifest, request, feature, lambda entries: track(entries, "Reading"))
    labelled.warn(study.warnings)
    sets = [*study.usual_sets(), *filter(None, map(channel_list, compare or ()))]
    cases = list(product(sets, [clusters] if clusters else _PAPERS_CLUSTERS))
    partitions = [
        study.partition(channel_set, count, seed)
        for channel_set, count in track(cases, "Clustering")
    ]
    if as_json:
        about = {"people": study.people, "feature": feature, "warnings": study.warnings}
        print_json({"pairs": study.pairs, "sets": partitions, **about})
        return
    out.print(
        f"Rank: in how many of {study.people} people a ratio keeps its sign under every label"
    )
    out.print(_pair_table(study.pairs))
    out.print(f"\nFuzzy c-means on alpha {feature}: lower indices are clearer")
    out.print(_set_table(partitions))


def _pair_table(pairs: "list[Pair]") -> Table:
    headings = ("Pair", "AVR rank", "AAR rank", "AVR", "AAR", "Label effect")
    table = Table(*headings, box=None, pad_edge=False)
    for pair in pairs:
        ranks, ratios = (pair.avr_rank, pair.aar_rank), (f"{pair.avr:+.3f}", f"{pair.aar:+.3f}")
        name = f"{pair.left}, {pair.right}"
        table.add_row(name, *map(str, ranks), *ratios, _figure(pair.label_effect))
    return table


def _set_table(partitions: "list[ClusterValidity]") -> Table:
    headings = ("Channels", "Clusters", "FPI", "MPE", "Xie-Beni", "Label agreement")
    table = Table(*headings, box=None, pad_edge=False)
    for partition in partitions:
        count = len(partition.channels)
        figures = map(
            _figure, (partition.fpi, partition.mpe, partition.xie_beni, partition.label_agreement)
        )
        name = " ".join(partition.channels) if count <= 8 else f"{count} channels"
        table.add_row(name, str(partition.clusters), *figures)
    return table


def _figure(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"
