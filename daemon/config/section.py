"""What the tables of trigg.toml have in common."""

import msgspec

from trigg.daemon.config.web import read_token
from trigg.daemon.engine.contract.settings import FilePath as FilePath


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file. A ValueError from `__post_init__` is shown with the table's place, so keep secrets out."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(…)"  # any value may be a secret


class Guarded(Section, frozen=True, kw_only=True):
    """A table with a bearer token, given in place or read from `token_file`."""

    token: str | None = None
    token_file: FilePath | None = None

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "token", read_token(self.token, self.token_file))
