import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.formats import FORMAT_1, SAVED_AS, write

from vlp_localizer.formats import site_file
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError

AT = "position: [0, 0, 3]"
TDM = "signal: {scheme: tdm, chip_rate_hz: 1e4, id_bits: 3, slots: 2, packets_per_slot: 1}\n"
CODES = "signal: {scheme: codes, chip_rate_hz: 1e4}\n"


def two_codes(first, second):
    return CODES + f"leds: [{{id: 1, {AT}, code: {first}}}, {{id: 2, position: [1, 0, 3], code: {second}}}]"


def test_format_1_tones():
    site = load_site(FORMAT_1 / "tones.yaml")
    second = Led(2, (1.25, 4.5, 2.75), 6700, None, None, 1.1, 45, (0, 0.1, -1), 0.18, 0.02, True, "Café door")
    leds = (Led(1, (1, 1, 3), 5300), second, Led(3, (4, 4, 3), 5300, enabled=False))
    assert site == Site(leds, Signal("tones"), "hall", 0.01)
    assert site.leds[1].meta == {"circuit": "B7", "serial": "007"}


def test_format_1_codes_and_tdm_with_a_csv():
    codes, tdm = load_site(FORMAT_1 / "codes.yaml"), load_site(FORMAT_1 / "tdm.yaml")
    assert ([led.code for led in codes.leds], codes.signal) == (["0010111", "1100010"], Signal("codes", 8000))
    assert tdm.signal == Signal("tdm", 10000, 4, 3, 2)
    assert tdm.leds[1:] == (
        Led(2, (-2.5, 1.5, 3.25), slot=1),
        Led(15, (2.5, 4.125, 3), slot=2, gain=0.75, name="dock"),
    )


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_site(tmp_path, way):
    path = write(tmp_path, "site.yaml", SAVED_AS[way]((FORMAT_1 / "tones.yaml").read_text("utf-8")))
    assert load_site(path) == load_site(FORMAT_1 / "tones.yaml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("- 1", "key: value"),
        ("format: 2\nlamps: []", "format 2 is newer"),
        ("format: 1", "leds is missing"),
        ("leds: []", "leds is empty"),
        ("leds: {id: 1}", "leds must be a list"),
        ("leds: gone.csv", "no file .*gone.csv"),
        ("led: []", "'led'; did you mean 'leds'"),
        ("leds: [{id: 1, position: [0, 0, 3]}", "line .: not valid YAML"),
        ("leds:\n\t- id: 1", "line 2: indented with a tab"),
        (f"leds: [{{{AT}}}]", "entry 1: id is missing"),
        ("leds: [{id: 7, postion: [0, 0, 3]}]", "LED 7.*did you mean 'position'"),
        (f"leds: [{{id: 7, {AT}, tone: 1}}]", "did you mean 'tone_hz'"),
        (f"leds: [{{id:7, {AT}}}]", "space after the colon"),
        (f"leds: [{{id: 7, {AT}, gain: 1,5}}]", "decimals with a point"),
        (f"leds: [{{id: 7, {AT}}}, {{id: 7, {AT}}}]", "LED 7: the id is given twice"),
        (f"leds:\n- id: 7\n  {AT}\n  {AT}", "line 4: the key 'position' is given twice"),
        ("leds: [{id: 7}]", "LED 7: position is missing"),
        ("leds: [{id: 7, position: [0, .nan, 3]}]", "LED 7.*position must be a list of 3 finite"),
        ("leds: [{id: 7, position: [0, 3]}]", "position must be a list of 3"),
        ("leds: [{id: 7, position: [0, 1e200, 3]}]", "metres"),
        (f"leds: [{{id: 1.5, {AT}}}]", "id must be a whole number"),
        (f"leds: [{{id: true, {AT}}}]", "id must be a finite number"),
        (f"leds: [{{id: 2147483648, {AT}}}]", "at most 2147483647"),
        (f"leds: [{{id: -1, {AT}}}]", "means 'unknown'"),
        (f"leds: [{{id: 7, {AT}, gain: 0}}]", "gain must be above 0"),
        (f"leds: [{{id: 7, {AT}, semi_angle_deg: 90}}]", "below 90"),
        (f"leds: [{{id: 7, {AT}, normal: [0, 0, 0]}}]", "normal must be a direction"),
        (f"leds: [{{id: 7, {AT}, size: [1200, 100]}}]", "size must be .* in metres"),
        (f"leds: [{{id: 7, {AT}, enabled: false}}]", "every LED is disabled"),
        (f"signal: {{scheme: tone}}\nleds: [{{id: 7, {AT}}}]", "did you mean 'tones'"),
        (f"signal: {{scheme: tones}}\nleds: [{{id: 7, {AT}}}]", "LED 7: tone_hz is missing"),
        (f"leds: [{{id: 7, {AT}, tone_hz: 900, slot: 1}}]", "scheme is missing.*tone_hz and slot"),
        (f"leds: [{{id: 7, {AT}, code: '011'}}]", "scheme codes.*chip_rate_hz is missing"),
        (TDM + f"leds: [{{id: 8, {AT}, slot: 0}}]", "LED 8: the id does not fit id_bits"),
        (TDM + f"leds: [{{id: 7, {AT}, slot: 2}}]", "LED 7: slot 2 is out of range"),
        (two_codes(65, "'011'"), "LED 1.*in quotes.*octal"),
        (two_codes("'1111'", "'011'"), "both 0s and 1s"),
        (two_codes("'0010111'", "'1110010'"), "LED 2 .*LED 1 .*rotations"),
        (two_codes("'011'", "'110110'"), "rotations or repeats"),
        (two_codes("'0011'", "'00011'"), "one channel"),
    ],
)
def test_a_broken_site_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"broken.yaml.*{cause}"):
        load_site(write(tmp_path, "broken.yaml", text))


def test_a_site_yet_to_be_planned_may_lack_its_signals(tmp_path):
    path = write(tmp_path, "s.yaml", f"signal: tdm\nleds: [{{id: 1, {AT}}}, {{id: 2, {AT}, slot: 4}}]")
    site = load_site(path, need_signals=False)
    assert (site.signal, [led.slot for led in site.leds]) == (Signal("tdm"), [None, 4])


def test_an_unquoted_code_is_read_as_written_and_may_be_shared(tmp_path):
    site = load_site(write(tmp_path, "s.yaml", two_codes("0010111", "'0010111'")))
    assert [led.code for led in site.leds] == ["0010111", "0010111"]


@pytest.mark.parametrize(("keys", "scheme"), [("", "none"), (", tone_hz: 900", "tones")])
def test_the_scheme_follows_from_the_leds(tmp_path, keys, scheme):
    assert load_site(write(tmp_path, "s.yaml", f"leds: [{{id: 1, {AT}{keys}}}]")).signal.scheme == scheme


@pytest.mark.parametrize(
    ("scale", "height", "warning"),
    [
        (1, 3, ""),
        (6, 20, ""),
        (1, 120, ""),
        (1000, 3000, "in millimetres"),
        (100, 300, "centimetres"),
        (39.4, 118, "inches"),
    ],
)
def test_wrong_units_are_named(tmp_path, caplog, scale, height, warning):
    leds = ", ".join(f"{{id: {n}, position: [{1.5 * n * scale}, 0, {height}]}}" for n in range(3))
    load_site(write(tmp_path, "s.yaml", f"leds: [{leds}]"))
    assert warning in caplog.text if warning else not caplog.text


def test_two_leds_in_one_place_are_named(tmp_path, caplog):
    load_site(write(tmp_path, "s.yaml", f"leds: [{{id: 4, {AT}}}, {{id: 9, {AT}}}]"))
    assert "LED 4 and LED 9 are in the same place" in caplog.text


@pytest.mark.parametrize("signal", ["signal: tones\n", CODES, TDM, ""])
def test_a_steady_lamp_needs_no_signal(tmp_path, signal):
    write(tmp_path, "leds.csv", "id,x,y,z,steady,length,width,yaw_deg\n70,0,0,3,yes,1.2,0.1,0")
    for leds in ("leds.csv", f"[{{id: 70, {AT}, steady: true, size: [0.1, 1.2], yaw_deg: 90}}]"):
        site = load_site(write(tmp_path, "s.yaml", f"{signal}leds: {leds}"))
        assert site.leds == (Led(70, (0, 0, 3), steady=True, size=(1.2, 0.1), yaw_deg=0),)


def test_a_list_without_ordinary_lamps_keeps_its_own_length_and_width(tmp_path):
    write(tmp_path, "leds.csv", "id,x,y,z,length,width,yaw_dg\n1,0,0,3,1200 mm,600,4")
    (led,) = load_site(write(tmp_path, "s.yaml", "leds: leds.csv")).leds
    assert (led.size, led.meta) == (None, {"length": "1200 mm", "width": "600", "yaw_dg": "4"})


def test_a_spreadsheet_of_leds(tmp_path):
    rows = "Lamps of hall 2;;;\n\nID;X (m);Y (m);Z (m);Enabled;Room\n1;0,5;-1,25;3;FALSE;=A1\n2;;;;;\n"
    write(tmp_path, "leds.csv", rows.encode("utf-16"))
    site = load_site(write(tmp_path, "s.yaml", "leds: leds.csv"), need_positions=False)
    assert site.leds == (Led(1, (0.5, -1.25, 3), enabled=False), Led(2))
    assert site.leds[0].meta == {"room": "=A1"}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("id,x,y,z,gian\n1,0,0,3,2", "did you mean 'gain'"),
        ("id,x,y,z\n1,0,,3", "line 2: give all of x, y, z"),
        ("id,x,y,z\n1,0,5,1,5,3", "decimal commas"),
        ("id,x,y,z\n1,0,nan,3", r"line 2 \(LED 1\): position"),
        ("id,x (mm),y (mm),z (mm),gain\n1,0,0,3000,1", "lacks x, y, z.*metres"),
        ("id;tone_hz;x;y;z\n1;3.100;0,5;1;3", "line 2: tone_hz is '3.100'.*thousands"),
        ("id;tone_hz;x;y;z\n1;3,100;0;1;3", "line 2: tone_hz is '3,100'.*thousands"),
        ("id;gain;x;y;z\n1;1.200;0;1;3\n2;;0,5;1;3", "line 2: gain is '1.200'.*thousands"),
        ("1,0,0,3", "no header"),
    ],
)
def test_a_broken_list_of_leds(tmp_path, rows, cause):
    write(tmp_path, "leds.csv", rows)
    with pytest.raises(InputError, match=f"leds.csv.*{cause}"):
        load_site(write(tmp_path, "s.yaml", "leds: leds.csv"))


def test_the_limit_on_leds(tmp_path, monkeypatch):
    monkeypatch.setattr(site_file, "MAX_LEDS", 2)
    with pytest.raises(InputError, match="more LEDs than the limit of 2"):
        load_site(FORMAT_1 / "tones.yaml")


def test_numpy_values_are_saved_as_numbers(tmp_path):
    led = Led(np.int64(4), np.array([1.0, 2.0, 3.0]), gain=np.float32(1.5), normal=np.array([0.0, 0.0, -1.0]))
    save_site(Site((led,), position_sigma=np.float64(1e-5)), tmp_path / "s.yaml")
    assert load_site(tmp_path / "s.yaml") == Site((Led(4, (1, 2, 3), gain=1.5),), position_sigma=1e-5)


words = st.text(max_size=8) | st.sampled_from(
    ["1e3", "089", "0101", "null", "no", "<<", "a:\xa0b", ".NaN", "tRue", "-.5"]
)
small = st.floats(1e-6, 80)
leds = st.builds(
    Led,
    id=st.integers(0, 2**31 - 1),
    position=st.none() | st.tuples(*[st.floats(-1e3, 1e3)] * 3),
    tone_hz=st.floats(1, 1e6),
    code=st.none() | st.just("0010111"),
    slot=st.none() | st.integers(0, 9),
    gain=small,
    semi_angle_deg=st.floats(1, 89),
    normal=st.tuples(small, small, small),
    diameter=st.none() | small,
    position_sigma=st.none() | small,
    enabled=st.booleans(),
    steady=st.booleans(),
    size=st.none() | st.just((1.2, 0.1)),
    yaw_deg=st.none() | st.floats(-360, 360),
    name=st.none() | words,
    meta=st.recursive(
        words | st.integers() | st.none(),
        lambda item: st.lists(item) | st.dictionaries(words, item),
        max_leaves=4,
    ),
)


@given(st.lists(leds, max_size=4, unique_by=lambda led: led.id))
def test_save_then_load_loses_nothing(tmp_path_factory, leds):
    path = tmp_path_factory.mktemp("site") / "new" / "site.yaml"
    site = Site(tuple(leds), Signal("tones", 1e4), "floor_2", 0.02)
    save_site(site, path)
    assert dataclasses.asdict(load_site(path, need_positions=False)) == dataclasses.asdict(site)
