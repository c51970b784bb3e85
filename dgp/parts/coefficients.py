"""The setting ``coefficients``, by which a user replaces some of a process's true values."""

from dgp.errors import InputError, suggest


def with_replacements(
    defaults: dict[str, float], replacements: dict[str, float] | None
) -> dict[str, float]:
    """Return the default coefficients with the user's in their place. Refuse an unknown name."""
    replacements = replacements or {}
    for name in replacements:
        if name not in defaults:
            raise InputError(f"no coefficient {name!r}. {suggest(name, defaults)}", "coefficients")
    return defaults | replacements
