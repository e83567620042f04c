"""Tables with a row for each reading, and a column that says whose it is."""

import pytest

T0, T1 = "1970-01-01T00:01:00Z", "1970-01-01T00:02:00Z"
INFLUX_TOP = "#group,false,false\n#datatype,string,long\n#default,_result,\n"
INFLUX_HEADER = ",result,table,_start,_stop,_time,_value,_field,_measurement,host\n"


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        (f"time,name,value\n{T0},a,1\n{T0},b,2\n{T1},a,3\n{T1},b,4\n", "f#a", "f#b"),
        (f"Idő;Érzékelő;Érték\n{T0};a;1\n{T0};b;2\n{T1};a;3\n{T1};b;4\n", "f#a", "f#b"),
        (
            f"entity_id,state,last_changed\nsensor.a,1,{T0}\nsensor.a,unavailable,{T0}\n"
            f"sensor.a,3,{T1}\nsensor.b,2,{T0}\nsensor.b,4,{T1}\n",
            "f#sensor.a",
            "f#sensor.b",
        ),
        (
            f"{INFLUX_TOP}{INFLUX_HEADER},,0,{T0},{T1},{T0},1,a,m,x\n,,0,{T0},{T1},{T1},3,a,m,x\n\n"
            f"{INFLUX_TOP}{INFLUX_HEADER},,1,{T0},{T1},{T0},2,b,m,y\n,,1,{T0},{T1},{T1},4,b,m,y\n",
            "f#m.a{host=x}",
            "f#m.b{host=y}",
        ),
        (
            f"name,tags,time,usage\ncpu,h=a,{T0},1\ncpu,h=a,{T1},3\ncpu,h=b,{T0},2\ncpu,h=b,{T1},4\n",
            "f#usage{tags=h\\=a}",
            "f#usage{tags=h\\=b}",
        ),
        (
            f",result,table,_time,host,v\n,,0,{T0},x,1\n,,0,{T1},x,3\n,,1,{T0},y,2\n,,1,{T1},y,4\n",
            "f#v{host=x}",
            "f#v{host=y}",
        ),
        (
            f"time,sensor_id,temp\n{T0},7,1\n{T0},8,2\n{T1},7,3\n{T1},8,4\n",
            "f#temp{sensor_id=7}",
            "f#temp{sensor_id=8}",
        ),
    ],
)
def test_a_long_table_gives_a_stream_for_each_name(text, first, second, read):
    wanted = [(first, 60, 1), (second, 60, 2), (first, 120, 3), (second, 120, 4)]
    assert read(text).readings == wanted


def test_a_long_table_may_mix_numbers_and_states(read):
    found = read(f"entity_id,state,last_changed\ndoor,on,{T0}\ntank,2.5,{T1}\n")
    assert found.readings == [("f#door", 60, "on"), ("f#tank", 120, 2.5)]
