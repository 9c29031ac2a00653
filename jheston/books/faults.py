"""What is wrong with a contract's terms, and with a book."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator


class TermError(ValueError):
    """Faults in one contract. Each of ``problems`` is a field, and a sentence that names it."""

    def __init__(self, *problems: tuple[str, str]) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "; ".join(message for _, message in self.problems)


class Problems(list[tuple[str, str]]):
    """Gathers the faults of one contract, so that the first does not hide the others."""

    @contextlib.contextmanager
    def about(self, field: str) -> Iterator[None]:
        try:
            yield
        except TermError as error:
            self.extend(error.problems)
        except (ValueError, OverflowError) as error:
            self.append((field, str(error)))

    def raise_any(self) -> None:
        if self:
            raise TermError(*self)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fault:
    """One thing to correct. What does not apply to it is None."""

    message: str
    row: int | None = None
    id: str | None = None
    field: str | None = None


class BookError(ValueError):
    """A book cannot be read. The message has a line for each fault of each trade.

    Attributes:
        faults: The same as data. Each has a ``row`` (in TOML, a line), the trade's ``id``, a ``field``
            and a ``message``. The first three are None where they do not apply.
    """

    def __init__(self, faults: Iterable[Fault], source: str = "the book", unit: str = "row") -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults, source, unit)

    def __str__(self) -> str:
        _, source, unit = self.args
        lines = []
        for fault in self.faults:
            place = [f"{unit} {fault.row}"] * bool(fault.row) + [f"trade {fault.id!r:.80}"] * bool(fault.id)
            named = not fault.field or fault.field in fault.message
            message = fault.message if named else f"{fault.field}: {fault.message}"
            lines.append(f"{', '.join(place)}: {message}" if place else message)
        if len(lines) == 1:
            return f"{source}: {lines[0]}"
        return "\n  ".join([f"{source} has {len(lines):,} faults:", *lines])
