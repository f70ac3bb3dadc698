"""The --scheduler option."""

from typing import Annotated, Any

from typer import Context, Option

from mixgram.runtime.errors import InputError

Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Work on this Dask cluster, or with 'local' on worker processes of this machine.",
    ),
]


def join(context: Context, scheduler: str | None, selection: dict[str, Any]) -> Any:
    """A cluster that stays open until the command ends, or None without a scheduler."""
    if scheduler is None:
        return None
    if selection:
        flag = next(iter(selection)).replace("_", "-")
        raise InputError(f"Workers read whole files. Leave out --{flag} or --scheduler.")
    from mixgram.tasks.cluster import Cluster

    return context.with_resource(Cluster(scheduler))
