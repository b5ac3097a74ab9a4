"""CPU time to decode a message, beside json.loads and a split of the topic.

python benchmarks/decoding.py [--topics 10000]
"""

import argparse
import json
import time
from collections.abc import Callable
from datetime import UTC, datetime

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.intake.payloads.decoder import Decoder, Message

NOW = 1_750_000_000
PAYLOADS: dict[str, Callable[[int], object]] = {
    "ISO time": lambda i: {"time": datetime.fromtimestamp(NOW - i, UTC).isoformat(), "value": i / 7},
    "epoch time": lambda i: {"time": NOW - i, "value": i / 7},
    "bare number": lambda i: i / 7,
    "local time": lambda i: {"time": "2025-03-01 08:00:00", "value": i / 7},
    "any other JSON": lambda i: {"time": NOW - i, "value": str(i)},
}


def cost(work: Callable[[list[Message]], object], messages: list[Message]) -> float:
    """Microseconds a message, in batches of a thousand: the best of five passes."""
    passes = []
    for _ in range(5):
        start = time.process_time()
        for first in range(0, len(messages), 1000):
            work(messages[first : first + 1000])
        passes.append(time.process_time() - start)
    return 1e6 * min(passes) / len(messages)


def plain_python(messages: list[Message]) -> object:
    return [(topic.split("/"), json.loads(payload)) for topic, payload, _, _ in messages]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topics", type=int, default=10_000)
    topics = parser.parse_args().topics
    feed = FeedConfig(name="sales", topic="sales/{store}/{sku}")

    def message(i: int, payload: object) -> Message:
        return f"sales/{i % topics // 100}/sku{i % 100}", json.dumps(payload).encode(), False, NOW * 10**6

    for name, payload in PAYLOADS.items():
        messages = [message(i, payload(i)) for i in range(max(topics, 50_000))]
        ours, peer = cost(Decoder([feed]).decode, messages), cost(plain_python, messages)
        print(f"{name:24} {ours:5.2f} µs, {ours / peer:.2f} times json.loads and split")


if __name__ == "__main__":
    main()
