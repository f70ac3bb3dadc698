"""`mixgram rescore`."""

from typer import Typer

app = Typer()
