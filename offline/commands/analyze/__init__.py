"""`upstate analyze`."""

import typer

from offline.commands.analyze.direction import direction
from offline.commands.analyze.gamma import gamma
from offline.commands.analyze.pac import pac
from offline.commands.analyze.sleep import behaviour, session, study
from offline.commands.analyze.sources import compare_priors, sources
from offline.commands.analyze.theta import crossover, deep_sources, theta, theta_bursts

analyze = typer.Typer(help="Analyse nights, studies and recordings.", rich_markup_mode=None)
for command in (
    *(session, behaviour, study),
    *(pac, direction, gamma),
    *(theta_bursts, deep_sources, theta, crossover),
    *(sources, compare_priors),
):
    analyze.command()(command)
