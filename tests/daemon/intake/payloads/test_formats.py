import gzip

import pytest

from tests.decoding import NOW, Seen, decode, read, reason, seen

TIME = 1_700_000_000


def test_line_protocol_gives_a_series_for_each_field_that_is_not_text():
    found = read(f'cpu,host=a idle=97.5,procs=3i,big=4u,up=t,note="x, y=1" {TIME}123456789')
    assert [(s.labels["field"], s.value) for s in found] == [("idle", 97.5), ("procs", 3), ("big", 4), ("up", 1)]
    assert found[0] == Seen({"measurement": "cpu", "host": "a", "field": "idle"}, 97.5, TIME * 10**6 + 123456, 0)


def test_line_protocol_escapes_are_undone():
    [found] = read(r"my\ m\,x,tag\ one=a\,b\=c\ d,path=C:\tmp f\=1=2")
    assert found.labels == {"measurement": "my m,x", "tag_one": "a,b=c d", "path": r"C:\tmp", "field": "f=1"}
    assert found.time == NOW


def test_a_bad_line_spoils_no_other():
    decoded = decode(f'# comment\nm v=1 {TIME}\r\nnonsense\n\nm s="two\nlines",v=2 {TIME}000\n')
    assert [(s.value, s.time) for s in seen(decoded)] == [(1, TIME * 10**6), (2, TIME * 10**6)]
    assert [r.reason for r in decoded.rejections] == ['not InfluxDB line protocol: "nonsense"']


def test_value_and_labels_choose_among_fields_and_tags():
    line = 'disk,host=a,path=/ used=5,state="ON"'
    assert read(line, value="used", labels={"mount": "path"}) == [Seen({"mount": "/"}, 5, NOW, 0)]
    assert read(line, value="state", words={"ON": 1})[0].value == 1
    assert read(line, value="absent")[0].value is None


def test_tags_that_cannot_be_labels_are_renamed():
    [found] = read("m,host=a,state=up,9-x=1,field=f v=1", "t/b", topic="t/{host}")
    expected = {"host": "b", "tag_host": "a", "state_name": "up", "label_9_x": "1", "tag_field": "f"}
    assert found.labels == {**expected, "measurement": "m", "field": "v"}


def test_senml_resolves_base_name_time_unit_and_value():
    pack = [
        {"bn": "dev:", "bt": TIME + 0.5, "bu": "A", "bv": 100, "n": "voltage", "u": "V", "v": 20.5},
        {"n": "current", "t": -5, "v": 1},
        {"bn": "other:", "bv": 0},
        {"n": "door", "t": 1, "vb": True, "u": "/"},
        {"n": "energy", "bs": 10, "s": 5, "u": "J"},
    ]
    assert [(s.labels["name"], s.labels["unit"], s.value, s.time / 1e6 - TIME) for s in read(pack)] == [
        ("dev:voltage", "V", 120.5, 0.5),
        ("dev:current", "A", 101, -4.5),
        ("other:door", "/", 1, 1.5),
        ("other:energy", "J", 15, 0.5),
    ]


def test_small_senml_times_are_relative_to_arrival():
    assert [s.time - NOW for s in read([{"n": "a", "v": 1}, {"n": "a", "t": -60, "v": 2}])] == [0, -60_000_000]


def test_senml_records_of_one_name_are_told_apart_by_unit():
    found = read([{"bn": "d", "bu": "%RH", "v": 20}, {"u": "lon", "v": 24.3}])
    assert [s.labels for s in found] == [{"name": "d", "unit": "%RH"}, {"name": "d", "unit": "lon"}]


def test_value_chooses_senml_records_by_name():
    pack = [{"bn": "d:", "n": "a", "v": 1}, {"n": "b", "v": 2}]
    assert read(pack, format="senml", value="b") == [Seen({"name": "d:b"}, 2, NOW, 0)]


@pytest.mark.parametrize(
    ("record", "cause"),
    [({"new_": 1}, "must be understood"), ({"bver": 11}, "version"), ({"bt": "x"}, '"bt" must be a finite number')],
)
def test_a_senml_pack_that_cannot_be_trusted_is_refused_whole(record, cause):
    assert cause in reason([{"n": "a", "v": 1}, {"n": "b", "v": 1, **record}])


@pytest.mark.parametrize(
    ("payload", "name"),
    [
        (gzip.compress(b"{}", mtime=0), "gzip"),
        (b"\xa1\x65value\x01", "CBOR"),
        (b"\x81\xa2\x00\x61a\x02\x01", "SenML in CBOR"),
        (b"\x81\xa5value\x01", "MessagePack"),
        (b"\x08\x96\x01\x12\x03abc", "Protocol Buffers"),
        ('{"value": 1}'.encode("utf-16"), "UTF-16"),
        ('{"value": 1, "unit": "°C"}'.encode("cp1252"), "another encoding"),
        (b"\x89PNG\r\n", "an image"),
        ("<value>1</value>", "XML"),
        ('up{job="a"} 1', "Prometheus"),
        ("hits:1|c", "StatsD"),
        (f"a.b.c 1.5 {TIME}", "Graphite"),
    ],
)
def test_other_formats_are_refused_by_name(payload, name):
    assert name in reason(payload)


def test_sparkplug_is_refused_by_name():
    assert "Sparkplug B" in reason(b"\x08\x01\x12\x00", "spBv1.0/plant/DDATA/node/pump", topic="#")


def test_a_feed_of_one_format_refuses_another():
    assert 'format = "json"' in reason("m v=1", format="json")
    assert "not InfluxDB line protocol" in reason({"value": 1}, format="influx")
    assert "not SenML" in reason({"value": 1}, format="senml")
