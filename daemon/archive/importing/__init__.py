"""Adding a station's earlier measurements from logged files, and taking them out again."""

from .importer import Importer, ImportOutcome
from .removing import remove_imported

__all__ = ["ImportOutcome", "Importer", "remove_imported"]
