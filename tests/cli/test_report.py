from tests.support import edge_rul, json_lines


def test_a_state_directory_brings_its_own_ratings(tmp_path):
    lines = "".join(f"pack,{cycle},{5 - 0.01 * cycle:.3f}\n" for cycle in range(1, 41))
    ratings = "--rated-ah", 5, "--eol-ah", 3.5
    newest = json_lines(
        edge_rul("monitor", "--stdin", "--json", "--state", tmp_path / "s", *ratings, stdin=lines).stdout
    )[-1]
    edge_rul("report", tmp_path / "s", "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"{5 * newest['soh']:.3g} Ah of the rated 5 Ah" in page
    assert "left until 70%" in page
    assert "Monitor stopped" in page
    assert len(edge_rul("convert", tmp_path / "s").stdout.splitlines()) == 41


def test_an_input_is_never_overwritten(tmp_path):
    (path := tmp_path / "a.csv").write_text("cycle,capacity\n1,2\n")
    assert ".html, .png or .svg" in edge_rul("report", path, "--rated-ah", 2, "-o", path, expect=1).stderr
    assert path.read_text() == "cycle,capacity\n1,2\n"


def test_the_page_carries_the_terminals_warnings(tmp_path):
    rows = "".join(f"{1000 * row},{99 - 0.1 * row:.1f}\n" for row in range(1, 30))
    (path := tmp_path / "car.csv").write_text(f"odometer_km,soh_percent\n{rows}")
    warning, *_ = edge_rul("report", path, "-o", tmp_path / "page.html").stderr.splitlines()
    assert "odometer_km" in warning
    assert warning in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_log_with_no_reading_says_what_it_waits_for(tmp_path):
    rows = "".join(f"2026-01-01T10:{minute:02}:00,-5,52.8\n" for minute in range(60))
    (path := tmp_path / "shed.csv").write_text(f"time,current_a,voltage_v\n{rows}")
    arguments = "report", path, "--rated-ah", 100, "--chemistry", "lfp", "--cells", 16, "-o"
    edge_rul(*arguments, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("No reading yet", "Waiting for", "Lifetime totals"))
    assert "no reading to draw" in edge_rul(*arguments, tmp_path / "page.png", expect=1).stderr
