"""The Griffe extension that has a docstring's `Example:` shown as code in the Python reference."""

import re

import griffe


class ExampleAsCode(griffe.Extension):
    """Renames the section to `Examples:`, the only heading under which Griffe expects doctests."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
