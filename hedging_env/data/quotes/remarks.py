"""What there is to say of a day's quotes, beside the figures that come from them."""

from collections import defaultdict
from collections.abc import Iterable


class Remarks:
    """Notes and warnings. One that holds for several lines or expiries is said once, and names them."""

    MOST_NAMED = 8

    def __init__(self) -> None:
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._warnings: dict[str, list[str]] = defaultdict(list)

    def note(self, text: str, *subjects: str) -> None:
        self._notes[text] += subjects

    def warn(self, text: str, *subjects: str) -> None:
        self._warnings[text] += subjects

    @classmethod
    def listing(cls, subjects: Iterable[str]) -> str:
        named = list(dict.fromkeys(subjects))
        more = f"; and {len(named) - cls.MOST_NAMED:,} more" if len(named) > cls.MOST_NAMED else ""
        return "; ".join(named[: cls.MOST_NAMED]) + more

    def _sentences(self, said: dict[str, list[str]]) -> list[str]:
        return [f"{text} ({self.listing(subjects)})" if subjects else text for text, subjects in said.items()]

    @property
    def notes(self) -> list[str]:
        return self._sentences(self._notes)

    @property
    def warnings(self) -> list[str]:
        return self._sentences(self._warnings)
