"""An argument parser whose errors are one message, with the nearest valid flag."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from dgp.errors import InputError, suggest
from simlab.cli import COMMANDS


class Parser(argparse.ArgumentParser):
    """The parser of one subcommand."""

    def __init__(self, command: str, **options: Any) -> None:
        summary = COMMANDS[command]
        options.setdefault("description", f"{summary[0].upper()}{summary[1:]}.")
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(prog=f"simlab {command}", allow_abbrev=False, **options)
        self.takes_any_flag = False
        self.owners: Callable[[str], str] = lambda option: ""
        self._later: dict[str, dict[str, Any]] = {}

    def add_later(self, flag: str, **how: Any) -> None:
        """Add a flag that gives way to a user's option of that name, which was there before it."""
        self._later[flag] = how

    @property
    def flags(self) -> list[str]:
        """The long flags that it knows."""
        return [f for action in self._actions for f in action.option_strings if f.startswith("--")]

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def read(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parse the arguments."""
        for flag, how in self._later.items():
            if flag not in self.flags and not self.takes_any_flag:
                self.add_argument(flag, **how)
        joined: list[str] = []
        for argument in arguments:
            flag = argument.partition("=")[0]
            if argument.startswith("--") and flag not in (*self.flags, "--"):
                if not self.takes_any_flag:
                    owners = self.owners(flag[2:].replace("-", "_"))
                    raise InputError(f"unknown flag {flag}. {owners or suggest(flag, self.flags)}")
                self.add_argument(flag, dest=f":{flag[2:].replace('-', '_')}")
            # argparse would take a list that starts with a negative number for a flag.
            if re.match(r"-[\d.]", argument) and joined and joined[-1] in self.flags:
                joined[-1] += f"={argument}"
            else:
                joined.append(argument)
        return self.parse_args(self._with_lists_joined(joined))

    def _with_lists_joined(self, arguments: list[str]) -> list[str]:
        """A list flag that is given again adds to its list. Any other flag's last value counts."""
        of_lists = {
            flag
            for action in self._actions
            for flag in action.option_strings
            if re.fullmatch(r"\w,\w|CODES|LINES|LIST", str(action.metavar))
        }
        joined, places, rest = [], dict[str, int](), iter(arguments)
        for argument in rest:
            flag, equals, value = argument.partition("=")
            if flag not in of_lists:
                joined.append(argument)
                continue
            if not equals and (value := next(rest, "--")).startswith("--"):
                self.error(f"argument {flag}: expected one argument")
            if flag in places:
                joined[places[flag]] += f",{value}"
            else:
                places[flag] = len(joined)
                joined.append(f"{flag}={value}")
        return joined
