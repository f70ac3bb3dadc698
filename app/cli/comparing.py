"""Commands that compare fits."""


def demo() -> None:
    """Compare."""


def compare() -> None:
    """Compare."""
