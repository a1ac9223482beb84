import pytest
from wamstation.config.receivers import read_sites, write_sites
from wamstation.runtime.errors import InputError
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
        ("name,lat,lon,height_ft\n", "Did you mean height_m. It is in metres"),
        ("name,lat,lat,lon,height_m\n", "column lat is there twice"),
        (HEADER + "a,47,37,8,54,460\n", "line 2: has more cells than the 4 columns"),
        (HEADER + "a,47.3,8.5\n", "line 2: height_m is missing"),
        (HEADER + 'a,47.3,8.5,"1,234"\n', "may mean 1234 or 1.234"),
        ("name;lat;lon;height_m\na;47,3;8,5;1.234\n", "may mean 1234 or 1.234"),
        (HEADER + "a,47°22,8.5,10\n", "lat is '47°22', not a number"),
        (HEADER + "a,nan,8.5,10\n", "lat is"),
        (HEADER + "a,47.3,8.5,525 ft\n", "height_m is in feet"),
        (HEADER + "a,47.3,8.5,9000\n", "Is it in feet"),
        (HEADER + "a,151.2,-33.9,10\n", "lat is 151.2, outside -90..90. Are lat and lon swapped"),
        (PLAIN + "chur,9.53,46.85,600\n", r"line 5 \(chur\) is .* km from .* swapped"),
        (HEADER + "a,0,0,0\n", "line 2: is at 0/0"),
        (PLAIN + "BERN,46.9,7.4,500\n", "line 5 repeats the name 'BERN' of .*line 3"),
        *((f"{HEADER}{name},47.3,8.5,10\n", "not safe") for name in ("../up", "a/b", "a+", "a#", "$SYS", "=1", "a\\b")),
        (HEADER + "".join(f"r{n},47.3,8.5,10\n" for n in range(MAX_RECEIVERS + 1)), "limit of 500 receivers"),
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


def test_what_is_written_reads_back(tmp_path):
    sites = [*SITES, Site("ঢাকা 2", 47.123456789, 8.1, 400, clock="gps", beast_id=2**64 - 2, private=True)]
    write_sites(tmp_path / "list.csv", sites)
    assert read_sites(tmp_path / "list.csv") == sites
