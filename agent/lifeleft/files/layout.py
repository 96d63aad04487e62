"""What a user may say about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notation:
    """How the file is written. Anything left unset is detected, or asked for if the file does not show it."""

    encoding: str | None = None
    separator: str | None = None  # " " is any run of white space
    sheet: str | None = None
    columns: tuple[str, ...] = ()  # names for a file without a header
    decimal_comma: bool | None = None
    day_first: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    missing: tuple[str, ...] = ()
    grades: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """Which column means what."""

    device: str | None = None
    age: str | None = None
    signals: tuple[str, ...] = ()  # none: every numeric column
    conditions: tuple[str, ...] = ()
    stresses: tuple[str, ...] = ()
    failed: str | None = None  # "all", or a column
    age_unit: str | None = None
    tag: str | None = None
    value: str | None = None
    tag_pattern: str | None = None
    one_device: str | None = None
    fill_down: bool = False
    split_lives: bool = False
    notation: Notation = Notation()
    # Tried when `device` or `age` is unset. Unlike those, they need not be in the file.
    usual_device: str = "device"
    usual_age: str = "age"

    @property
    def headings(self) -> tuple[str, ...]:
        """Names that mark a row as the header."""
        names = (self.device or self.usual_device, self.age or self.usual_age, self.tag, self.value)
        return tuple(name for name in names if name)
