import pytest
from hypothesis import given
from hypothesis import strategies as st
from wamstation.config.quantities import degrees, metres

DMS = 50 + 2 / 60 + 16.4 / 3600


@pytest.mark.parametrize(
    ("text", "lat"),
    [
        *((text, 50.0379) for text in ("50.0379N", "N 50.0379", "50,0379° north", "'50.0379", "+50.0379", "5.00379e1")),
        *((text, -50.0379) for text in ("50.0379 S", "s50.0379", "− 50,0379")),
        *((text, DMS) for text in ("50°02'16.4\"N", "50º 2′ 16,4″ N", "50 2 16.4", "N50:02:16.4", "50°2’16.4''")),
        ("50 deg 2' 16.4\" S", -DMS),
        ("N 50° 02.274", 50.0379),
        ("47°22'", 47 + 22 / 60),
        ("-0°30'", -0.5),
    ],
)
def test_latitudes(text, lat):
    assert degrees(text, "lat") == pytest.approx(lat, abs=1e-9)


@pytest.mark.parametrize(("text", "lon"), [("74.9 W", -74.9), ("8E", 8), ("E008°33'36\"", 8.56), ("74°54'w", -74.9)])
def test_longitudes(text, lon):
    assert degrees(text, "lon") == pytest.approx(lon, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    ["-74.9 W", "8.5 O", "8.5N", "E8W", "8°60'", "8°5'61\"", "8.5°30'", "8 30", "8.541 7", "8'", "8.5.4", "", "°"],
)
def test_an_angle_with_two_readings_or_none_is_refused(text):
    with pytest.raises(ValueError, match=r"^is "):
        degrees(text, "lon")


@pytest.mark.parametrize(
    ("text", "size_m"),
    [
        *((text, 120) for text in ("120 m", "120M", "120,0 metres", "120\u00a0m", "1.2e2", "'120")),
        *((text, 120.0912) for text in ("394 ft", "394'", "394’", "394′", "394 Feet", "394ft.")),
        *((text, 1234.5) for text in ("1,234.5 m", "1.234,5", "1'234.5", "1 234,5 m")),
        ("1’234’", 376.1232),
        ("− 12 m", -12),
        (",5", 0.5),
    ],
)
def test_lengths(text, size_m):
    assert metres(text) == size_m


@pytest.mark.parametrize(
    "text", ["1,234", "'120'", "‘120’", "5'6\"", "5'6", "12 0", "120 km", "120 m AGL", "120 MSL", "100+10", "1.2.3"]
)
def test_a_length_with_two_readings_or_none_is_refused(text):
    with pytest.raises(ValueError, match=r"^is "):
        metres(text)


@given(st.integers(-90 * 360_000, 90 * 360_000))
def test_degrees_minutes_and_seconds_read_back(hundredths):
    minutes, rest = divmod(abs(hundredths), 6000)
    text = f"{minutes // 60}°{minutes % 60:02}'{rest / 100:05.2f}\"{'S' if hundredths < 0 else 'N'}"
    assert degrees(text, "lat") == pytest.approx(hundredths / 360_000, abs=1e-9)
