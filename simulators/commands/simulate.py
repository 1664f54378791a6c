import typer

from simulators.commands.amplifier import amplifier
from simulators.commands.sources import sources
from simulators.commands.stimulator import stimulator
from simulators.commands.study import study
from simulators.commands.task import task

simulate = typer.Typer(
    help="Stand in for a rig's devices and programs, or make example data.", rich_markup_mode=None
)
simulate.command()(amplifier)
simulate.command()(stimulator)
simulate.command()(task)
simulate.command()(study)
simulate.command()(sources)
