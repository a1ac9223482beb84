import re

import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.config.receivers import read_sites, write_sites
from wamstation.settings import MAX_RECEIVERS, Site

HEADER = "name,lat,lon,height_m\n"
PLAIN = HEADER + "Zürich,47.3769,8.5417,460.5\nbern,46.948,7.4474,590\nbasel,47.5596,7.5886,-12\n"
SITES = [Site("Zürich", 47.3769, 8.5417, 460.5), Site("bern", 46.948, 7.4474, 590), Site("basel", 47.5596, 7.5886, -12)]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")

FORMS = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.encode("cp1252"),
    "code page in a UTF-8 file": b"Empf\xc3\xa4nger\n" + PLAIN.encode("cp1252"),
    "CRLF": PLAIN.replace("\n", "\r\n").encode(),
    "CR": PLAIN.replace("\n", "\r").encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "semicolons and decimal commas": EUROPEAN.encode(),
    "Excel's separator line": f"sep=;\n{EUROPEAN}".encode(),
    "quoted decimal commas": PLAIN.replace("47.3769", '"47,3769"').encode(),
    "other headings": PLAIN.replace(HEADER, " NAME , Latitude,Longitude,Height (m)\n").encode(),
    "blank rows": PLAIN.replace("\n", "\n\n,,,\n").encode(),
    "title": f"Our receivers, March\n\n{PLAIN}".encode(),
    "trailing delimiters": PLAIN.replace("\n", ",\n").encode(),
    "typeset signs": PLAIN.replace("-12", "−12").replace("46.948", "46.948°").encode(),
    "units": PLAIN.replace("460.5", "460.5 m").replace("590", "590m").replace("46.948", "46.948N").encode(),
    "decomposed letters": PLAIN.replace("ü", "u\u0308").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "receivers.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sites(path, read.warnings.append)

    read.warnings = []
    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sites(read, form):
    assert read(FORMS[form]) == SITES
    assert ["Zürich" in warning for warning in read.warnings] == ([True] if "code page" in form else [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        (HEADER, "lists no receiver"),
        (b"PK\x03\x04", "workbook"),
        (b"\0" * 3 + bytes(range(256)), "not a text file"),
        ("x" * (1 << 21), "larger than the limit"),
        ("name,lat,lon\n", "line 1: column height_m is missing"),
        *(
            (
                f"name,lat,lon,{heading}\n",
                "Did you mean height_m, above the WGS-84 ellipsoid, or height_msl_m, above sea",
            )
            for heading in ("alt", "Elevation (m)", "height_ft", "Height", "Antenna height [m]", "ALT_MSL", "hieght_m")
        ),
        ("name,lat,lat,lon,height_m\n", "column lat is there twice"),
        (HEADER + "a,47,37,8,54,460\n", "line 2: has more cells than the 4 columns"),
        (HEADER + "a,47.3,8.5\n", "line 2: height_m is missing"),
        (HEADER + 'a,47.3,8.5,"1,234"\n', "may mean 1234 or 1.234"),
        ("name;lat;lon;height_m\na;47,3;8,5;1.234\n", "may mean 1234 or 1.234"),
        (HEADER + "a,47°22,8.5,10\n", "lat is '47°22', which may hold minutes or decimals"),
        (HEADER + "a,nan,8.5,10\n", "lat is"),
        (HEADER + 'a,47.3,8.5,"1,234 ft"\n', "may mean 1234 ft or 1.234 ft"),
        (HEADER + "a,47.3,8.5,120 m asl\n", "goes under height_msl_m"),
        (HEADER + "a,8.5E,47.3N,120\n", "lat is '8.5E', which is on the other axis. Are lat and lon swapped"),
        (
            "name,lat,lon,height_m,height_msl_m\na,47.3,8.5,400,400\n",
            "line 2: has a height_m and a height_msl_m that disagree by 47 m",
        ),
        (HEADER + "a,47.3,8.5,9000\n", "Is it in feet"),
        (HEADER + "a,151.2,-33.9,10\n", "lat is 151.2, outside -90..90. Are lat and lon swapped"),
        (PLAIN + "chur,9.53,46.85,600\n", r"line 5 \(chur\) is .* km from .* swapped"),
        (HEADER + "a,0,0,0\n", "line 2: is at 0/0"),
        (PLAIN + "BERN,46.9,7.4,500\n", "line 5 repeats the name 'BERN' of .*line 3"),
        *((f"{HEADER}{name},47.3,8.5,10\n", "not safe") for name in ("../up", "a/b", "a+", "a#", "$SYS", "=1", "a\\b")),
        (HEADER + "".join(f"r{n},47.3,8.5,10\n" for n in range(MAX_RECEIVERS + 1)), "limit of 5000 receivers"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_named_with_its_file_and_line(read, content, message):
    with pytest.raises(InputError, match=f"receivers.csv: .*{message}"):
        read(content)


def test_a_height_that_looks_like_feet_is_doubted_but_used(read):
    assert read(PLAIN + "aarau,47.39,8.04,1410\n")[-1].height_m == 1410
    assert len(read.warnings) == 1
    assert "If that is in feet, write 430" in read.warnings[0]


def test_each_row_may_have_either_kind_of_height(read):
    rows = "a,38.628155 N,90.220845 W,,394’\nb,38.7,-90.3,100,\nc,38.628155,-90.220845,90,120 m ASL\n"
    sites = read("name,lat,lon,height_m,Height MSL (m)\n" + rows)
    assert [site.height_m for site in sites] == [pytest.approx(120.09 - 31.63, abs=0.1), 100, 90]
    assert sites[0].lon == -90.220845
    assert len(read.warnings) == 1 and "line 2: height_msl_m 394’ is read as feet, 120.1 m" in read.warnings[0]


def test_a_third_kind_of_height_is_passed_over(read):
    assert read("name,lat,lon,height_m,height_agl_m,alt\na,47,8,400,10,1\n")[0].height_m == 400
    assert len(read.warnings) == 2


NEW_YORK, SANTIAGO = [(40.64, -73.78), (40.8, -73.9), (41.0, -74.2)], [(-33.4, -70.6), (-33.0, -71.5)]


@pytest.mark.parametrize(
    ("places", "doubts"),
    [
        ([*NEW_YORK, (40.5, 74.1)], {"r3": "Has lon lost a minus sign?"}),
        ([*NEW_YORK, (40.5, 74.1), (40.9, 73.5)], dict.fromkeys(["r3", "r4"], "Has lon lost a minus sign?")),
        ([(40.5, 74.1), NEW_YORK[0]], {"r0": "Has lon lost a minus sign?"}),
        ([*SANTIAGO, (33.6, -70.9)], {"r2": "Has lat lost a minus sign?"}),
        ([*SANTIAGO, (33.6, 70.9)], {"r2": "Has lat and lon lost a minus sign?"}),
        ([(40.4, -3.7), (40.9, -4.1), (39.9, 4.0)], {"r2": "Has lon lost a minus sign?"}),
        ([(50.0, 8.5), (50.3, 8.1), (50.2, -8.9)], {"r2": "Check the sign of lon."}),
        ([(51.5, -0.5), (51.7, -0.9), (51.6, 0.6)], {}),
        ([*NEW_YORK, *SANTIAGO, (50.0, 8.5)], {}),
    ],
)
def test_a_site_that_a_sign_has_put_far_away_is_doubted_but_used(read, places, doubts):
    sites = read(HEADER + "".join(f"r{n},{lat},{lon},10\n" for n, (lat, lon) in enumerate(places)))
    assert [(site.lat, site.lon) for site in sites] == places
    assert dict(re.search(r"\((\w+)\) is .* km .*them\. (.*)", each).groups() for each in read.warnings) == doubts


def test_what_is_written_reads_back(tmp_path):
    sites = [*SITES, Site("ঢাকা 2", 47.123456789, 8.1, 400, clock="gps", beast_id=2**64 - 2, private=True)]
    write_sites(tmp_path / "list.csv", sites)
    assert read_sites(tmp_path / "list.csv") == sites


def with_notes(*notes, base=PLAIN, delimiter=","):
    return "".join(
        f"{line}{delimiter}{note}\n" for line, note in zip(base.splitlines(), ("notes", *notes), strict=True)
    )


@pytest.mark.parametrize(("base", "delimiter"), [(PLAIN, ","), (EUROPEAN, ";"), (PLAIN.replace(",", "\t"), "\t")])
@pytest.mark.parametrize(
    ("notes", "line"), [(['"big mast', "x", "y"], 2), (["Bob", '"', '"'], 3), (["", '"a', 'b"'], 3)]
)
def test_a_quotation_mark_that_swallows_rows_is_refused_with_its_line(read, base, delimiter, notes, line):
    with pytest.raises(InputError, match=f"line {line}: a quotation mark is left open"):
        read(with_notes(*notes, base=base, delimiter=delimiter))


def test_a_note_may_still_have_several_lines_and_inches(read):
    assert read(with_notes('"mast,\nroof, 12 m up, ask Ann, or Bob"', 'a 6" dish', '"open to the end')) == SITES
