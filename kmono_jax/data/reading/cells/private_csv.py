"""The standard CSV parser without its limit on a field's length, which a polygon among records would pass.

`csv.field_size_limit` would change that limit for the whole process. The limit belongs to an instance of the
module `_csv`, so we load one of our own.
"""

from importlib.util import find_spec, module_from_spec
from typing import Any


def _own_instance() -> Any:
    spec: Any = find_spec("_csv")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(2**31 - 1)
    return module


_parser = _own_instance()
reader = _parser.reader
Error = _parser.Error
