"""`mixgram situations`."""

from typer import Typer

app = Typer(
    name="situations",
    help="Find the state of a game or a conversation at each utterance.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
