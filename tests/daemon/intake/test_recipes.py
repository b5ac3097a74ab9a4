"""The recipes in the manual, run from its own text."""

import re
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.decoding import message, through_engine
from tests.servers import Daemon, Mosquitto
from trigg.daemon.config.load import parse_config


class Recipe(NamedTuple):
    config: str
    messages: list
    periods: list


def parse(text):
    config, messages = (re.search(f"```{kind}\n(.*?)```", text, re.DOTALL)[1] for kind in ("toml", "text"))
    rows = re.findall(r"^\| `(.+)` \| (\S+) \| (\S+) \|$", text, re.MULTILINE)
    periods = [(series, f"{start}T00:00"[:16], float(value)) for series, start, value in rows]
    return Recipe(config, [line.split(" ", 1) for line in messages.splitlines()], periods)


PAGE = (Path(__file__).parents[3] / "docs/recipes.md").read_text(encoding="utf-8")
RECIPES = {section.partition("\n")[0]: parse(section) for section in PAGE.split("\n## ")[1:]}


def named(labels):
    return " ".join(f"{name}={label}" for name, label in sorted(labels.items()))


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_exactly_the_periods_in_its_table(title):
    recipe = RECIPES[title]
    messages = [message(payload, topic) for topic, payload in recipe.messages]
    found = [
        (series, time[:16], value)
        for feed in parse_config(recipe.config).feeds
        for series, steps in through_engine(feed, messages, named)[0].items()
        for time, value in steps
    ]
    assert sorted(found) == sorted(recipe.periods)


def test_all_recipes_work_together_in_a_daemon_on_a_real_broker(tmp_path):
    """Each recipe's messages are sent again, dated later, so that its periods close."""
    config = "\n".join(recipe.config for recipe in RECIPES.values())
    messages = [pair for recipe in RECIPES.values() for pair in recipe.messages]
    later = [
        (
            t,
            re.sub("2025-06-0.", "2025-06-06", p)
            .replace("1748855", "1748899")
            .replace('"1-', '"9-')
            .replace(": 100", ": 900"),
        )
        for t, p in messages
    ]
    expected = {period for recipe in RECIPES.values() for period in recipe.periods}
    with Mosquitto(tmp_path) as broker, Daemon(tmp_path, config, broker) as daemon:
        broker.publish(messages + later)

        def periods():
            details = (daemon.get(f"/api/v1/series/{series['id']}") for series in daemon.get_all("series"))
            return {(named(d["labels"]), step["time"][:16], step["value"]) for d in details for step in d["history"]}

        daemon.wait_for(lambda: expected <= periods(), "the periods of the recipes")
        assert daemon.count("rejected") == 6  # the three values of Tasmota's message from 1970, twice
        assert "clock has not been set" in daemon.command("status").stdout
