"""`railmpc precompute`, and the progress bars of a tier that another command needs first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from railmpc.cli.console import Progress, announce_compiling, note, print_json, print_table, progress_bar, say
from railmpc.cli.options import DEFAULT_NETWORK, Json, NetworkArgument, seconds_of

if TYPE_CHECKING:
    from railmpc.models.railway.network import Network

MaxDelays = Annotated[
    list[float] | None,
    typer.Option(metavar="MINUTES", help="Build the tier for this maximum delay; may be repeated. Default: the bank."),
]


def precompute(network: NetworkArgument = None, max_delay: MaxDelays = None, as_json: Json = False) -> None:
    """Build and cache a network's reduced explicit models.

    Other commands build what they need on first use, so this only moves the wait.

    \b
    Example:
      railmpc precompute dutch-intercity --max-delay 5 --max-delay 10
    """
    from railmpc.models.clock import minutes
    from railmpc.models.formats.network.folders import load_network
    from railmpc.models.reduced.tiers import load_bank, load_tier

    asked = sorted({seconds_of("--max-delay", value) or 0 for value in max_delay or ()})
    loaded = load_network(network or DEFAULT_NETWORK)
    with _tier_bars() as progress:
        bank = None if asked else load_bank(loaded, progress)
        tiers = bank.tiers if bank else [load_tier(loaded, max_delay_s, progress) for max_delay_s in asked]
    rows = [
        {
            "max_delay_s": tier.max_delay_s,
            "paths": tier.size,
            "bytes": tier.file.stat().st_size if tier.file else None,
            "seconds": tier.build_s,
            "file": tier.file and str(tier.file),
        }
        for tier in tiers
    ]
    if as_json:
        for row in rows:
            print_json(row)
        return
    say(f"The tiers of {loaded.name}", "bold")
    print_table(
        ["max delay", "paths", "size", "built in"],
        [
            (
                minutes(tier.max_delay_s),
                f"{tier.size:,}",
                f"{tier.file.stat().st_size / 1e6:.1f} MB" if tier.file else "not saved",
                f"{tier.build_s:.1f} s",
            )
            for tier in tiers
        ],
    )
    if bank and bank.too_large_s:
        say(f"The tier for {minutes(bank.too_large_s)} would pass the budget of paths, so the bank ends here.")
    if tiers and tiers[0].file:
        say(f"Cached in {tiers[0].file.parent}")


def load_tiers(network: Network, model: str, max_delay_s: float | None) -> None:
    """Build the tiers that this model will ask for, where the user can see why there is a wait."""
    from railmpc.models.reduced.tiers import prepare_tiers

    with _tier_bars() as progress:
        if model == "explicit":
            prepare_tiers(network, max_delay_s, progress)


@contextmanager
def _tier_bars() -> Iterator[Callable[[int, int, int], None]]:
    """A bar for each tier that is being built, and no output if all are cached."""
    from railmpc.models.clock import minutes

    announce_compiling()
    bars: dict[int, Progress] = {}
    with ExitStack() as current:

        def progress(max_delay_s: int, done: int, total: int) -> None:
            if not bars:
                note("Precomputing the reduced models. This is done once for each network.")
            if max_delay_s not in bars:
                current.close()
                bars[max_delay_s] = current.enter_context(progress_bar(f"Tier for {minutes(max_delay_s)}"))
            bars[max_delay_s](done, total)

        yield progress
