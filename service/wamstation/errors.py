"""The one exception that a command shows without a traceback."""


class InputError(Exception):
    """Something that the user can put right. Each line names the file, the place and the cause."""


def cause_of(error: BaseException) -> str:
    """An exception as words, without the error number or the repeated path that `str` adds."""
    words = error.strerror if isinstance(error, OSError) else None
    return words or str(error) or type(error).__name__
