"""The one exception family. Each error carries its message and its exit code."""

from enum import IntEnum


class ExitCode(IntEnum):
    """What the command line returns."""

    OK = 0
    VIOLATED = 1
    BAD_INPUT = 2
    CANNOT_RUN = 3
    INCONCLUSIVE = 4


class NfvplaceError(Exception):
    """Something that a user can mend. The message names the place and the fix."""

    exit_code = ExitCode.CANNOT_RUN


class InputError(NfvplaceError):
    """A file or an argument is wrong."""

    exit_code = ExitCode.BAD_INPUT


class MachineError(NfvplaceError):
    """This machine cannot run it, or the run failed."""
