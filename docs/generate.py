"""The MkDocs hook that writes the command and Python references from the source.

A page asks for one with a comment, `<!-- commands -->` or `<!-- api -->`.
"""

import ast
import html
import re
from pathlib import Path

import typer

from mixgram.cli import app

ROOT = Path(__file__).parents[1]
#: The public names that are not imported as `mixgram.NAME`.
FOR_PROGRAMS = ["mixgram.models.ragged.RaggedDirichlet", "mixgram.models.sites.choice"]


def on_page_markdown(markdown, **_):
    """Replace a page's request for a reference by the reference, as Markdown."""
    if "<!-- commands -->" in markdown:
        sections = command_sections(typer.main.get_command(app), "mixgram")
        return markdown.replace("<!-- commands -->", "\n\n".join(sections))
    if "<!-- api -->" in markdown:
        return markdown.replace("<!-- api -->", "\n\n".join(api_sections()))
    return markdown


def command_sections(command, name):
    """Yield a section for each command below this one, from what its `--help` prints."""
    if hasattr(command, "commands"):
        for word, child in command.commands.items():
            yield from command_sections(child, f"{name} {word}")
        return
    context = command.make_context(name, [], resilient_parsing=True)
    usage = " ".join([name, *command.collect_usage_pieces(context)])
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    rows = [f"| <code>{as_cell(flag)}</code> | {as_cell(meaning)} |" for flag, meaning in records]
    table = "\n".join(["| Argument | Meaning |", "|---|---|", *rows])
    yield f"## {name}\n\n```text\n{usage}\n```\n\n{html.escape(command.help)}\n\n{table}"


def as_cell(text):
    """Return help text on one line, with whatever Markdown or HTML would act on escaped."""
    return re.sub(r"[<>&|\[\]*_\\]", lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))


def api_sections():
    """Yield a mkdocstrings directive for each public name, with the members that are promised."""
    stub = ast.parse((ROOT / "app" / "__init__.pyi").read_text())
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    paths = {alias.name: f"mixgram.{i.module}.{alias.name}" for i in imports for alias in i.names}
    members = promised_members()
    for name in sorted(paths, key=str.lower):
        yield f"::: {paths[name]}\n    options:\n      members: {members.get(name, '').split()}"
    for path in FOR_PROGRAMS:
        yield f"::: {path}\n    options:\n      members: []\n      show_root_full_path: true"


def promised_members():
    """Return `MEMBERS` from the interface test, which is parsed because it imports torch."""
    module = ast.parse((ROOT / "tests" / "support" / "interface.py").read_text())
    assignments = (line for line in module.body if isinstance(line, ast.Assign))
    return next(
        ast.literal_eval(line.value) for line in assignments if line.targets[0].id == "MEMBERS"
    )
