"""What ``simlab verify`` found."""

from dataclasses import dataclass, field

from simlab.report.plain_text import wrapped
from simlab.safety.text import printable

MAX_FAULTS_SHOWN = 12


@dataclass(repr=False)
class Verification:
    """Each list has sentences. ``n_recomputed`` counts the fits that were computed again."""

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
        if len(self.faults) > len(faults):
            faults.append(f"There are {len(self.faults) - len(faults):,} more.")
        lines = [
            "Verified: no fault was found in what was checked." if self.passed else "Not verified."
        ]
        parts = {"Faults": faults, "Checked": self.checked, "Not checked": self.not_checked}
        for heading, sentences in parts.items():
            if sentences:
                lines += ["", f"{heading}:"]
                lines += [line for sentence in sentences for line in wrapped(f"- {sentence}")]
        return printable("\n".join(lines))
