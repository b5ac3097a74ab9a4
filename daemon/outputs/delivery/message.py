"""Events as a message for people: one event in full, or a digest of a burst."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.outputs.labels import name_of
from trigg.daemon.outputs.links import path_of

MOST_LINES = 15
_SUBJECT, _SUMMARY = 150, 300  # characters
_HEADINGS = {"alarm": "Alarm", "resolved": "Resolved", "refit": "Refitted"}
_REASONS = {
    "settled": "now the new normal",
    "accepted": "accepted as normal",
    "revised": "as the data were revised",
    "superseded": "overtaken by another change",
    "muted": "muted",
    "stale": "no longer heard from",
}

# Every service has its own markup, and most have no escape for a mention. So the marks give way to their lookalikes.
_LOOKALIKES = str.maketrans({"@": "(at)", **dict(zip("<>&*`~|#[]\\", "‹›＆∗ˋ∼∣♯［］＼", strict=True))})
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")  # inside a word it is no mark
_LINK_OR_EMOJI = re.compile(r":(?=//|[0-9_+-]*[A-Za-z+][\w+-]*:)")


Tone = Literal["warning", "success", "info"]


class Message(NamedTuple):
    title: str
    lines: list[str]
    link: str
    tone: Tone

    def body(self, markdown: bool) -> str:
        """The lines hold no markup. In Markdown, though, a bare address is no link and one line break is none."""
        if markdown:
            return "\n\n".join([*self.lines, f"[Open in Trigg]({self.link})"])
        return "\n".join([*self.lines, self.link])


def inert(text: str, most: int) -> str:
    """A user's text on one line, with nothing that a chat or a mail reader would act on."""
    text = "".join(c if c.isprintable() else " " for c in text[:most]) + "…" * (len(text) > most)
    return _LINK_OR_EMOJI.sub("∶", _EMPHASIS.sub("ˍ", text.translate(_LOOKALIKES)))


def message_for(events: Sequence[Event], root: str, room: int) -> Message:
    """`root` is the address of the page, which is never cut. The body keeps to `room` characters if that allows."""
    types = Counter[str](event.type for event in events)
    ended = {event.alarm for event in events}
    still_open = any(event.type == "alarm" and event.id not in ended for event in events)
    tone: Tone = "warning" if still_open else "success" if all(map(_recovered, events)) else "info"
    if len(events) == 1:
        (event,) = events
        link = root + path_of(event)
        summary = inert(event.summary, max(min(room - len(link) - 2, 3 * _SUMMARY), 40))
        return Message(f"{_heading(event)}: {_subject(event)}", [summary], link, tone)
    words = {"alarm": "alarm" + "s" * (types["alarm"] > 1), "resolved": "resolved", "refit": "refitted"}
    counts = ", ".join(f"{types[what]:,} {word}" for what, word in words.items() if types[what])
    feeds = inert(", ".join(dict.fromkeys(event.feed for event in events)), _SUBJECT)
    # An episode that is over has one line. Open alarms come first, and among them those on many series.
    listed = sorted(
        (event for event in events if event.id not in ended),
        key=lambda event: (event.type != "alarm", not is_wide(event)),
    )
    link = root + (path_of(listed[0]) if len(listed) == 1 else "" if still_open else "events")
    lines, left = [], room - len(link) - len("and 000,000 more") - 2
    for event in listed[:MOST_LINES]:
        line = f"{_heading(event)}: {_subject(event)}: {inert(event.summary, _SUMMARY)}"
        if (left := left - len(line) - 1) < 0:
            break
        lines.append(line)
    if lines and len(lines) < len(listed):
        lines.append(f"and {len(listed) - len(lines):,} more")
    return Message(f"{counts} in {feeds}", lines, link, tone)


def is_wide(event: Event) -> bool:
    """Whether it is about several series, and has only the labels that they share."""
    return event.series is None or event.group is not None or event.members is not None


def concerns(event: Event, labels: Mapping[str, str | tuple[str, ...]]) -> bool:
    """An alarm on all stores concerns those who have asked for one of them."""
    return all(
        event.labels[name] in ((values,) if isinstance(values, str) else values)
        if name in event.labels
        else is_wide(event)
        for name, values in labels.items()
    )


def _recovered(event: Event) -> bool:
    return event.type == "alarm" or (event.type == "resolved" and event.reason in (None, "recovered"))


def _heading(event: Event) -> str:
    return ", ".join(filter(None, (_HEADINGS[event.type], _REASONS.get(event.reason or ""))))


def _subject(event: Event) -> str:
    parts = (event.feed, event.group and f"group {event.group}", name_of(event.labels))
    extent = f" ({event.members:,} series)" if event.members else " (whole feed)" * (event.series is None)
    return inert(", ".join(filter(None, parts)), _SUBJECT) + extent
