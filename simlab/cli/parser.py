"""An argument parser whose errors are one message, with the nearest valid flag."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from dgp.errors import InputError, suggest
from simlab.cli import COMMANDS

# In the parsed arguments, this starts the name of each option of a DGP or an estimator. That keeps
# them apart from the command's own, whatever they are called.
OPTION_PREFIX = ":"

# A flag takes a list if its help shows one of these in place of its value.
_LIST_METAVAR = re.compile(r"\w,\w|CODES|LINES|LIST")
_NEGATIVE_NUMBER = re.compile(r"-[\d.]")


def flag_of(keyword: str) -> str:
    """The flag for a keyword, such as --sigma-u for sigma_u."""
    return f"--{keyword.replace('_', '-')}"


class Parser(argparse.ArgumentParser):
    """The parser of one subcommand.

    If it ``takes_any_flag``, as for a function with ``**options``, an unknown flag becomes an
    option. Otherwise that is an error, to which ``describe_owners`` may add a sentence that says
    whose option it is.
    """

    def __init__(self, command: str, **options: Any) -> None:
        summary = COMMANDS[command]
        options.setdefault("description", f"{summary[0].upper()}{summary[1:]}.")
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(prog=f"simlab {command}", allow_abbrev=False, **options)
        self.takes_any_flag = False
        self.describe_owners: Callable[[str], str] = lambda option: ""
        self._yielding_flags: dict[str, dict[str, Any]] = {}

    def add_unless_taken(self, flag: str, **options: Any) -> None:
        """Add a flag that gives way to an option of that name in the user's function.

        Such a function may be older than the flag, and must keep working.
        """
        self._yielding_flags[flag] = options

    @property
    def flags(self) -> list[str]:
        """The long flags that the parser knows."""
        flags = []
        for action in self._actions:
            flags += [flag for flag in action.option_strings if flag.startswith("--")]
        return flags

    def error(self, message: str) -> NoReturn:
        """Raise an input error, where argparse would print its usage and exit."""
        raise InputError(f"{message}. See {self.prog} --help.")

    def read(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parse the arguments."""
        for flag, options in self._yielding_flags.items():
            if flag not in self.flags and not self.takes_any_flag:
                self.add_argument(flag, **options)

        for argument in arguments:
            flag = argument.partition("=")[0]
            if flag.startswith("--") and flag != "--" and flag not in self.flags:
                self._add_or_refuse_unknown(flag)

        arguments = self._with_negative_values_attached(arguments)
        return self.parse_args(self._with_lists_joined(arguments))

    def _add_or_refuse_unknown(self, flag: str) -> None:
        keyword = flag.removeprefix("--").replace("-", "_")
        if not self.takes_any_flag:
            hint = self.describe_owners(keyword) or suggest(flag, self.flags)
            raise InputError(f"unknown flag {flag}. {hint}")
        self.add_argument(flag, dest=OPTION_PREFIX + keyword)

    def _with_negative_values_attached(self, arguments: Sequence[str]) -> list[str]:
        """Turn --a -1,2 into --a=-1,2, since argparse would take such a list for a flag."""
        attached: list[str] = []
        for argument in arguments:
            if _NEGATIVE_NUMBER.match(argument) and attached and attached[-1] in self.flags:
                attached[-1] += f"={argument}"
            else:
                attached.append(argument)
        return attached

    def _with_lists_joined(self, arguments: Sequence[str]) -> list[str]:
        """Turn --a 1 --a 2 into --a=1,2 if the flag takes a list. Of any other, the last counts."""
        list_flags: set[str] = set()
        for action in self._actions:
            if _LIST_METAVAR.fullmatch(str(action.metavar)):
                list_flags.update(action.option_strings)

        joined = []
        index_of_flag: dict[str, int] = {}
        remaining = iter(arguments)
        for argument in remaining:
            flag, equals, value = argument.partition("=")
            if flag not in list_flags:
                joined.append(argument)
                continue

            if not equals:
                following = next(remaining, None)
                if following is None or following.startswith("--"):
                    self.error(f"argument {flag}: expected one argument")
                value = following

            if flag in index_of_flag:
                joined[index_of_flag[flag]] += f",{value}"
            else:
                index_of_flag[flag] = len(joined)
                joined.append(f"{flag}={value}")
        return joined
