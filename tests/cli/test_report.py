from tests.support import edge_rul, json_lines


def test_a_state_directory_brings_its_own_ratings(tmp_path):
    lines = "".join(f"pack,{cycle},{5 - 0.01 * cycle:.3f}\n" for cycle in range(1, 41))
    ratings = "--rated-ah", 5, "--eol-ah", 3.5
    newest = json_lines(
        edge_rul("monitor", "--stdin", "--json", "--state", tmp_path / "s", *ratings, stdin=lines).stdout
    )[-1]
    edge_rul("report", tmp_path / "s", "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"about {5 * newest['soh']:.3g} Ah of the rated 5 Ah" in page
    assert "left until 70%" in page
    assert "Monitor stopped" in page
    assert len(edge_rul("convert", tmp_path / "s").stdout.splitlines()) == 41


def test_an_input_is_never_overwritten(tmp_path):
    (path := tmp_path / "a.csv").write_text("cycle,capacity\n1,2\n")
    assert ".html, .png or .svg" in edge_rul("report", path, "--rated-ah", 2, "-o", path, expect=1).stderr
    assert path.read_text() == "cycle,capacity\n1,2\n"
