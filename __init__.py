"""Skerry: population genetics on networks of islands, from transition rates to fixation.

The public names are listed in `__init__.pyi`. Each is imported when first used, so that `import skerry` and
`skerry --help` are quick.
"""

from lazy_loader import attach_stub as _attach_stub

__getattr__, __dir__, __all__ = _attach_stub("skerry", __file__)
