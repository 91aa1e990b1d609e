"""What all tables of the station file share."""

from collections.abc import Iterable
from typing import Annotated

import msgspec
from msgspec import Meta

from .problems import Problem

# A `description` is the fix that the user is shown when the value is refused.
Name = Annotated[
    str,
    Meta(
        pattern=r"\A[^\x00-\x1f\x7f-\x9f/+#]{1,64}\Z",
        description="use 1 to 64 characters, without /, + or #, which have meaning in topics",
    ),
]
Port = Annotated[int, Meta(ge=1, le=65535)]
Positive = Annotated[float, Meta(gt=0)]
Fraction = Annotated[float, Meta(ge=0, le=1, description="use a fraction from 0 to 1, such as 0.2 for 20 %")]


class Section(msgspec.Struct, frozen=True, kw_only=True):
    """A table of the station file. A relative path in a field typed `Path` starts at the file's folder."""

    def problems(self) -> Iterable[Problem]:
        """Return the mistakes that the fields' types cannot catch, with keys that are relative to this table."""
        return ()
