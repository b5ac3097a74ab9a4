"""The ways in which a broker has been seen to weaken Trigg's guarantees. Each is logged, and shown in the status."""

from collections import Counter
from collections.abc import Collection, Sequence

import structlog

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.topics import TopicPattern

log = structlog.get_logger()


class Caveats:
    """None of them keeps the daemon from being ready."""

    def __init__(self) -> None:
        self._sentences: dict[str, str] = {}
        self._doubts = Counter[str]()

    @property
    def sentences(self) -> list[str]:
        return [sentence for sentence in self._sentences.values() if sentence]

    def _set(self, subject: str, sentence: str) -> None:
        if sentence and sentence != self._sentences.get(subject):
            log.warning(sentence)
        self._sentences[subject] = sentence

    def note_unqueued(self, filters: Collection[str]) -> None:
        sentence = (
            f"The broker grants only QoS 0 for {', '.join(sorted(filters))}. What is published while Trigg is away is "
            "lost, and those periods count as missing. Allow QoS 1 in the broker."
        )
        self._set("qos", sentence if filters else "")

    def note_expiry(self, seconds: int | None) -> None:
        sentence = (
            f"The broker lets Trigg's session expire after {seconds} s. If Trigg is away for longer, its messages are "
            "lost, and those periods count as missing. Raise the broker's limit on session expiry."
        )
        self._set("expiry", "" if seconds is None else sentence)

    def note_hidden_sessions(self) -> None:
        sentence = (
            "The broker does not say whether it has kept Trigg's session. So an absence of a tenth of a period or more "
            "is not judged, unless messages were waiting."
        )
        self._set("sessions", sentence)

    def note_doubts(self, topics: Sequence[str], feeds: Sequence[FeedConfig]) -> None:
        """Messages on these topics were counted, though they may be redeliveries. An `id` settles that."""
        for feed in feeds if topics else ():
            pattern = TopicPattern(feed.topic)
            if not feed.id and (count := sum(pattern.match(topic) is not None for topic in topics)):
                self._doubts[feed.name] += count
                sentence = (
                    f'Up to {self._doubts[feed.name]:,} messages of feed "{feed.name}" may have been counted twice: '
                    "this broker's redeliveries cannot always be told from new messages. Set `id` on the feed."
                )
                self._set(f"doubts/{feed.name}", sentence)

    def note_overtaken(self, feeds: Collection[str]) -> None:
        for feed in feeds:
            sentence = (
                f'Stored messages of feed "{feed}" came among live ones, so some may be late, and Trigg\'s absence '
                "is not judged. Set the feed's `grace` longer than a stop of Trigg and its replay together."
            )
            self._set(f"replay/{feed}", sentence)
