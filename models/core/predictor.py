"""What every predictor shares, language model or not."""

from typing import Any, ClassVar

from mixgram.data.io.files import PathLike


class Predictor:
    """A fitted model as it is shipped: it needs no torch, and goes into one file."""

    noun: ClassVar[str]  # what to call one, when a command is given the wrong kind
    about: dict[str, Any]  # how it was made

    def save(self, path: PathLike) -> None:
        """Write a model file, which `mixgram.load` reads."""
        from mixgram.models.storage import save

        save(self, path)
