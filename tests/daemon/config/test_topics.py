from itertools import product

from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from trigg.daemon.config.topics import TopicPattern, cover

LEVELS = st.lists(st.sampled_from(["a", "b", "+", "$s", ""]), max_size=3)
FILTERS = st.builds(lambda levels, rest: "/".join(levels + rest), LEVELS, st.sampled_from([["#"], ["a"], ["+"]]))
TOPICS = ["/".join(levels) for n in (1, 2, 3, 4) for levels in product(["a", "b", "$s", ""], repeat=n)][:150]


def test_captures_become_wildcards_and_give_their_levels():
    pattern = TopicPattern("sales/{store}/+/{sku}")
    assert (pattern.filter, pattern.captures) == ("sales/+/+/+", ("store", "sku"))
    assert pattern.match("sales/7/till/green tea") == ("7", "green tea")


@given(FILTERS)
def test_a_pattern_matches_what_paho_says_it_does(text):
    pattern = TopicPattern(text)
    assert [t for t in TOPICS if pattern.match(t) is not None] == [t for t in TOPICS if topic_matches_sub(text, t)]


@given(st.lists(FILTERS, max_size=4))
def test_a_cover_matches_every_wanted_topic_exactly_once(filters):
    wanted, covering = list(map(TopicPattern, filters)), list(map(TopicPattern, cover(filters)))
    for topic in TOPICS:
        if any(pattern.match(topic) is not None for pattern in wanted):
            assert sum(pattern.match(topic) is not None for pattern in covering) == 1


def test_filters_that_do_not_overlap_are_their_own_cover():
    assert cover(["a/+", "b/#", "a/+/c", "b/x"]) == ["a/+", "a/+/c", "b/#"]
