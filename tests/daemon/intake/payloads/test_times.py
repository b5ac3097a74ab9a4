import pytest

from tests.decoding import NOW, at, feed, message, read, reason, seen
from trigg.daemon.intake.payloads.decoder import Decoder

MINUTE = 60_000_000


def times_of(messages, **settings):
    """One decoder, with a batch for each message. None for one that is rejected."""
    decoder = Decoder([feed(topic="{device}", **settings)])
    return [next((s.time for s in seen(decoder.decode([m]))), None) for m in messages]


def sent(time, device="a", arrival=NOW):
    return message({"time": time, "value": 1}, device, arrival)


@pytest.mark.parametrize(
    "given",
    [
        *("2025-07-01T08:00:00Z", "2025-07-01t08:00:00z", "2025-07-01T10:00:00+02:00", "2025-07-01T03:00-0500"),
        *("2025-07-01 09:00:00", "2025-07-01T09:00:00.000", "2025-07-01 08:00:00 UTC", "20250701T080000Z"),
        *(1751356800, 1751356800.0, "1751356800", 1751356800_000, 1751356800_000000, 1751356800_000000000),
        *("1751356800000", "20250701090000", 20250701090000, "2025-07-01T08:00:00.000000000Z"),
    ],
)
def test_every_form_of_one_instant_reads_the_same(given):
    assert read({"time": given, "value": 1}, timezone="Europe/London")[0].time == at("2025-07-01T08:00")


def test_nanoseconds_are_not_rounded_into_the_next_period():
    assert read({"time": 1751356799_999999999, "value": 1})[0].time == at("2025-07-01T07:59:59.999999")


def test_a_given_format_or_unit_is_used():
    settings = {"time_format": "%d.%m.%Y %H:%M", "timezone": "Europe/Berlin"}
    assert read({"time": "01.07.2025 10:00", "value": 1}, **settings)[0].time == at("2025-07-01T08:00")
    assert read({"time": -86_400_000, "value": 1}, time_format="ms")[0].time == at("1969-12-31")
    assert "does not fit time_format" in reason({"time": "2025-07-01", "value": 1}, **settings)


@pytest.mark.parametrize(
    ("given", "cause"),
    [("03/04/2025", "Set time_format"), (True, "text or a number"), (1e30, "years"), ("0001-01-01T00:00:00Z", "years")],
)
def test_an_unreadable_time_is_never_replaced_by_the_time_of_arrival(given, cause):
    assert cause in reason({"time": given, "value": 1})


def test_a_time_that_the_feed_names_is_required():
    assert reason({"value": 1}, time="ts") == reason("1", time="ts") == 'the message has no time at "ts"'
    assert read({"value": 1, "time": None})[0].time == NOW


def test_a_clock_may_be_a_little_ahead_but_not_weeks():
    assert read({"time": "2025-11-20T12:04:00Z", "value": 1})[0].time == NOW + 4 * MINUTE
    assert "in the future" in reason({"time": "2025-12-11T12:00:00Z", "value": 1})
    assert "timezone" in reason({"time": "2025-11-20T13:00:00", "value": 1})


def test_the_skipped_hour_is_read_as_from_a_clock_not_yet_put_forward():
    assert times_of([sent("2025-03-30T01:30")], timezone="Europe/London") == [at("2025-03-30T01:30Z")]


def test_live_messages_in_the_repeated_hour_go_by_their_arrival():
    first, second = at("2025-10-26T00:30Z"), at("2025-10-26T01:30Z")
    messages = [sent("2025-10-26T01:30", "a", first + 1), sent("2025-10-26T01:30", "b", second + 1)]
    assert times_of(messages, timezone="Europe/London") == [first, second]


@pytest.mark.parametrize("minutes", [[0], [0, 20, 40]])
def test_a_backlog_through_the_repeated_hour_goes_by_each_series_order(minutes):
    messages = [sent(f"2025-10-26T01:{m:02}", device) for _ in range(2) for m in minutes for device in "ab"]
    expected = [at(f"2025-10-26T0{hour}:{m:02}Z") for hour in (0, 1) for m in minutes for _ in "ab"]
    assert times_of(messages, timezone="Europe/London") == expected


def test_a_slight_disorder_in_the_repeated_hour_is_not_the_second_pass():
    clock = ["01:10:05", "01:10:02", "01:10:05", "01:20:00"]
    found = times_of([sent(f"2025-10-26T{text}") for text in clock], timezone="Europe/London")
    assert found == [at(f"2025-10-26T{text}+01:00") for text in clock]


@pytest.mark.parametrize("unset", [0, 12, "1970-01-01T00:00:31", "1970-02-01T00:00:00Z"])
def test_1970_among_live_data_is_an_unset_clock(unset):
    now = NOW // 10**6
    assert times_of([sent(now, "a"), sent(unset, "b"), sent(unset, "a"), sent(now, "b")]) == [NOW, None, None, NOW]


def test_1970_in_a_history_is_an_ordinary_year_even_beside_live_data():
    months = ["1969-12-01", "1970-01-01", "1970-02-01"]
    assert times_of(map(sent, months[1:])) == list(map(at, months[1:]))
    assert times_of([sent(NOW // 10**6, "live"), *map(sent, months)])[1:] == list(map(at, months))
