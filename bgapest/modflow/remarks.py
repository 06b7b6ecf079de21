"""What the import has to tell the user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """The plain lines and the warnings of one import. Each stands once, in the order of its first mention."""

    lines: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)

    def say(self, sentence: str) -> None:
        """Add a whole sentence."""
        self.lines[sentence] = None

    def unused(self, what: str) -> None:
        """Name something that the user gave, and that is not used."""
        self.say(f"Not used: {what}.")

    def warn(self, text: str) -> None:
        """Add a warning."""
        self.warnings[text] = None
