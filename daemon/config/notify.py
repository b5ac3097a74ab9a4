"""A [[notify]]. Its URL is a secret, so no message repeats it."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from trigg.daemon.config.section import Section

if TYPE_CHECKING:
    from apprise import Apprise

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9]{0,31})://")


class Notify(Section, frozen=True, kw_only=True):
    """A chat, a mailbox or another service that Apprise knows. With no `feeds` or `labels`, it gets all."""

    url: str
    name: Annotated[str, Meta(min_length=1)] | None = None
    types: tuple[Literal["alarm", "resolved", "refit"], ...] = ("alarm", "resolved")
    feeds: tuple[str, ...] = ()
    labels: dict[str, str | tuple[str, ...]] = {}  # noqa: RUF012 (msgspec copies it)

    def __post_init__(self) -> None:
        if not _SCHEME.match(self.url):
            raise ValueError('url is an Apprise URL, which starts with its service, as in "slack://" or "mailtos://".')


def named(notifies: Iterable[Notify]) -> list[tuple[str, Notify]]:
    """One with no name is called after its service: slack, slack-2 and so on."""
    found, counts = [], Counter[str]()
    for notify in notifies:
        scheme = notify.url.partition(":")[0].lower()
        counts[scheme] += notify.name is None
        found.append((notify.name or scheme + f"-{counts[scheme]}" * (counts[scheme] > 1), notify))
    return found


def service_of(notify: Notify) -> "Apprise":
    """Raises ValueError if Apprise cannot use the URL. Nothing is sent."""
    from apprise import Apprise, AppriseAsset  # slow to import

    for library in ("apprise", "urllib3"):  # their warnings quote URLs
        logger = logging.getLogger(library)
        logger.handlers, logger.propagate = logger.handlers or [logging.NullHandler()], False
    asset = AppriseAsset(app_id="Trigg", app_desc="Trigg", app_url="", image_url_mask="", image_url_logo="")
    if (service := Apprise.instantiate(notify.url, asset)) is None or not service.enabled:
        raise ValueError(
            "Apprise cannot use this url: the service is unknown, a part is missing, or it needs another package. "
            "Compare it with the service's page at https://appriseit.com/services/."
        )
    return Apprise(service, asset)
