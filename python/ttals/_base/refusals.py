"""Telling the library's refusals of bad input from its own faults."""

import dis


class RemoteError(Exception):
    """The cause given to an exception that another MPI process raised, with its traceback."""

    def __init__(self, message: str, is_refusal: bool) -> None:
        super().__init__(message)
        self.is_refusal = is_refusal


def is_refusal(error: BaseException) -> bool:
    """Whether the input or the machine is the cause, and the message says all there is to say.

    Refusals are plain `ValueError`s and `TypeError`s, as NumPy's complaints about a fault of ours
    would be. Only a refusal comes from one of our own `raise` statements.
    """
    if isinstance(error.__cause__, RemoteError):
        return error.__cause__.is_refusal
    if not isinstance(error, ValueError | TypeError):
        return isinstance(error, OSError | ImportError | MemoryError)
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    if trace is None or not trace.tb_frame.f_globals.get("__name__", "").startswith("ttals."):
        return False
    return dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
