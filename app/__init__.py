"""Bayesian mixture language models: written in Pyro, fitted at compiled speed.

The names in `__init__.pyi` are the public interface (docs/reference/api.md). Each is imported
when it is first used, since Numba, torch and ArviZ together take seconds.
"""

__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    """Import a public name on first use.

    The lazy loader is itself imported only here, so that the program can take over Ctrl-C first.
    """
    import lazy_loader

    find, _, names = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=find, __all__=names)
    return names if name == "__all__" else find(name)


def __dir__() -> list[str]:
    from mixgram import __all__ as names

    return list(names)
