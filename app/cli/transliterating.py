"""`mixgram translit`."""

from typer import Typer

app = Typer(
    name="translit",
    help="Write names in another script.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
