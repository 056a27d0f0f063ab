"""The errors that mtzrf raises on purpose."""


class InputError(ValueError):
    """The user's files, settings or arguments cannot be used.

    The message is one line that names the file or value, the cause and the remedy.
    """


class UnusableFile(InputError):
    """A file cannot be read. ``cause`` is the same for all files of its kind, and ``detail`` is this one's own."""

    def __init__(self, cause: str, detail: str = "", name: str = "") -> None:
        super().__init__(cause, detail, name)
        self.cause, self.detail, self.name = cause, detail, name

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.name, self.cause, self.detail)))
