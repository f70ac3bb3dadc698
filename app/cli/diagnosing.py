"""`mixgram diagnose`."""

from typer import Typer

app = Typer()
