"""What `help` shows of the public classes."""

import datetime
import inspect
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

# A record reads each of these into one form of its own. So a type checker takes them as anything,
# and `help` says what may be given.
if TYPE_CHECKING:
    Date: TypeAlias = Any
    Spans: TypeAlias = Any
    FileOrRows: TypeAlias = Any
    File: TypeAlias = Any
else:
    Date = str | datetime.date
    Spans = Sequence[tuple[Date, Date]]
    FileOrRows = str | os.PathLike | Sequence[Sequence[float]]
    File = str | os.PathLike

_Class = TypeVar("_Class", bound=type)


def hides_private_fields(record: _Class) -> _Class:
    """For a dataclass, whose constructor takes every field."""
    constructor: Any = record.__init__
    whole = inspect.signature(constructor)
    public = [each for name, each in whole.parameters.items() if not name.startswith("_")]
    constructor.__signature__ = whole.replace(parameters=public)
    return record
