import pytest

READINGS = [("P1", 0, 1.5, 60), ("P1", 10, 1.6, None), ("P2", 0, 2.5, 70)]
LONG = "device,age,tag,value\nP1,0,vib,1.5\nP1,0,heat,60\nP2,0,heat,70\nP1,10,VIB,1.6\nP2,0,vib,2.5\n"
TAGS = "age,TagName,Value\n0,P1.vib,1.5\n0,P1.heat,60\n0,P2.heat,70\n10,P1.vib,1.6\n0,P2.vib,2.5\n"
SIDE_BY_SIDE = "age,P1/vib,P1/heat,P2/vib,P2/heat\n0,1.5,60,2.5,70\n10,1.6,,,\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (LONG, {}),
        (LONG, {"signals": ("vib", "heat")}),
        (LONG + "P1,0,vib,1.5\nP1,0,state,RUN\n", {}),
        (LONG.replace("tag,value", "what,amount"), {"tag": "what", "value": "amount"}),
        (TAGS, {}),
        (
            TAGS.replace(".vib", "_vib_PV").replace(".heat", "_heat_PV"),
            {"tag_pattern": "{device}_{signal}_PV"},
        ),
        (SIDE_BY_SIDE, {}),
        (
            "age,vib P1,heat P1,vib P2,heat P2\n0,1.5,60,2.5,70\n10,1.6,,,\n",
            {"tag_pattern": "{signal} {device}"},
        ),
        ("device,age,vib,heat\nP1,0,1.5,\nP1,0,,60\nP1,10,1.6\nP2,0,2.5,70\n", {}),
        ("device,age,vib,heat\nP1,0,1.5,60\n,10,1.6,\nP2,0,2.5,70\n", {"fill_down": True}),
    ],
)
def test_every_layout_gives_the_same_readings(reader, content, options):
    assert reader.rows(content, **options) == READINGS
    assert reader.load(content, **options).history.columns == ("vib", "heat")


def test_a_column_for_each_device(reader):
    content = "hours,101,102\n0,0.5,0.25\n250,1.5,\n"
    options = {"age": "hours", "tag_pattern": "{device}", "signals": ("current",)}
    assert reader.rows(content, **options) == [("101", 0, 0.5), ("101", 250, 1.5), ("102", 0, 0.25)]


def test_a_message_names_the_cell_as_it_is_in_the_file(reader):
    assert 'line 5, column "value": "?1.6"' in reader.rejection(LONG.replace("1.6", "?1.6"))
    assert 'line 2, column "P2/vib": "?2.5"' in reader.rejection(
        SIDE_BY_SIDE.replace("2.5", "?2.5") + "20,1.7,,2.6,\n"
    )


def test_a_value_of_bad_quality_is_rejected(reader):
    content = "device,age,tag,value,quality\na,1,vib,2,192\na,2,vib,0,0\na,3,vib,9,Bad\na,4,vib,3,Good\n"
    assert reader.rows(content) == [("a", 1, 2), ("a", 4, 3)]
    assert "rejected 2 such values" in reader.notes(content)


def test_a_failure_on_any_tag_counts(reader):
    content = "device,age,tag,value,failed\na,1,x,1,0\na,2,x,2,1\na,2,y,2,0\nb,1,x,1,0\n"
    assert reader.load(content).history.failed.tolist() == [True, False]


def test_names_that_could_be_devices_or_signals_are_asked_for(reader):
    content = "name,age,value\nx,1,2\ny,1,3\n"
    assert 'pass --device "name" or --tag "name"' in reader.rejection(content)
    assert reader.rows(content, device="name") == [("x", 1, 2), ("y", 1, 3)]
    assert reader.rows(content, tag="name") == [("history", 1, 2, 3)]


def test_a_file_without_a_device_column_is_one_device(reader):
    content = "age,rms\n1,2\n2,3\n"
    assert reader.rows(content) == [("history", 1, 2), ("history", 2, 3)]
    assert "read as one device" in reader.notes(content)
    assert reader.rows(content, one_device="fan")[0] == ("fan", 1, 2)


@pytest.mark.parametrize(
    "content",
    [
        "unit,age,rms\n1,1,2\n1,3,3\n2,2,2\n2,4,3\n",
        "kit,age,rms\nx,1,2\nx,3,3\ny,2,2\ny,4,3\n",
        "k,age,rms\n1,1,2\n1,2,3\n2,1,2\n2,2,4\n",
    ],
)
def test_several_devices_are_never_read_as_one(reader, content):
    assert f'--device ("{content.partition(",")[0]}"' in reader.rejection(content)


def test_a_wrong_name_gets_the_nearest(reader):
    assert 'did you mean "vib"?' in reader.rejection(LONG, signals=("vibe",))
    assert '"cycle" perhaps, with --age' in reader.rejection("device,cycle,rms\na,1,2\n")
    assert "--fill-down" in reader.rejection("device,age,rms\na,1,2\n,2,3\n")


def test_a_row_of_bad_quality_is_rejected_unless_quality_is_the_signal(reader):
    content = "device,age,vib,quality\na,1,2,Good\na,2,0,Bad\n"
    assert reader.rows(content) == reader.rows(content, signals=("vib",)) == [("a", 1, 2)]
    assert reader.rows(content, signals=("quality",), grades=("good", "bad")) == [("a", 1, 1), ("a", 2, 2)]
