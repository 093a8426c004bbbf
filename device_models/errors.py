"""What the user is told when the input is at fault."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, with a doubt or an assumption that the user should know of."""
