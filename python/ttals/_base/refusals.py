"""The errors that refuse bad input, as opposed to those that show a bug in the library."""


class RefusalError(Exception):
    """The input is the cause, and the message says all that there is to say."""


class BadValueError(RefusalError, ValueError):
    pass


class BadTypeError(RefusalError, TypeError):
    pass


def refusal_like(error: Exception, message: str) -> RefusalError:
    """Reword a ValueError or a TypeError that another library raised on the user's input."""
    return (BadValueError if isinstance(error, ValueError) else BadTypeError)(message)


def is_refusal(error: BaseException) -> bool:
    """True if the input or the machine caused the error."""
    return isinstance(error, RefusalError | OSError | ImportError | MemoryError)
