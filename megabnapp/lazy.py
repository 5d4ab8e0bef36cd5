"""The border between the code that starts quickly and the code that needs large libraries.

``--help``, and a rerun with nothing to do, import no NumPy. So the light code calls the rest as
``lazy.name``, which is imported on first use. ``lazy.pyi`` lists the names, for mypy too.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("megabnapp", __file__)
