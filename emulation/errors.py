"""What the emulator raises."""


class EmulationError(Exception):
    """This machine cannot run the emulation, or it failed. The message names the fix."""
