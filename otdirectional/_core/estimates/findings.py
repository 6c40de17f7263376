"""What a method learns besides the number."""

from dataclasses import dataclass
from typing import TypeVar

_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Findings:
    """At most one record of each class. Each method defines its own, and results look them up."""

    records: tuple[object, ...] = ()

    @classmethod
    def of(cls, *records: object) -> "Findings":
        return cls().adding(*records)

    def adding(self, *records: object) -> "Findings":
        """Add records, each in place of any earlier one of its class. None adds nothing."""
        by_class = {type(one): one for one in (*self.records, *records) if one is not None}
        return Findings(tuple(by_class.values()))

    def get(self, kind: type[_Kind]) -> _Kind | None:
        return next((one for one in self.records if isinstance(one, kind)), None)

    def __getitem__(self, kind: type[_Kind]) -> _Kind:
        record = self.get(kind)
        if record is None:
            raise KeyError(kind)
        return record
