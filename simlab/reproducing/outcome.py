"""What ``simlab verify`` found."""

from dataclasses import dataclass, field

from simlab.report.plain_text import wrapped
from simlab.safety.text import printable

# One damaged file can cause many faults, which would push the verdict off the screen.
MAX_FAULTS_SHOWN = 12


@dataclass(repr=False)
class Verification:
    """The result of ``verify``. It is true if no fault was found.

    ``faults``, ``checked`` and ``not_checked`` are lists of sentences. ``n_recomputed`` counts the
    fits that were computed again.
    """

    faults: list[str] = field(default_factory=list)
    checked: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    n_recomputed: int = 0

    @property
    def passed(self) -> bool:
        """Whether no fault was found in what was checked."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        faults = self.faults[:MAX_FAULTS_SHOWN]
        n_not_shown = len(self.faults) - len(faults)
        if n_not_shown:
            faults.append(f"There are {n_not_shown:,} more.")

        if self.passed:
            lines = ["Verified: no fault was found in what was checked."]
        else:
            lines = ["Not verified."]

        sections = {"Faults": faults, "Checked": self.checked, "Not checked": self.not_checked}
        for heading, sentences in sections.items():
            if sentences:
                lines += ["", f"{heading}:"]
            for sentence in sentences:
                lines += wrapped(f"- {sentence}")
        return printable("\n".join(lines))
