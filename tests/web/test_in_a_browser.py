import pytest

from tests.support import in_process
from tests.web.browser import chromium
from tests.web.serving import eventually, lines, monitoring, serving

LONG_NAME = "<i>" + "W" * 60


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    text = lines("young", range(1, 30)) + lines(LONG_NAME, range(1, 30), fade_ah=0.016)
    (folder / "fleet.csv").write_text(f"cell,cycle,capacity_ah,time\n{text}")
    in_process("report", folder / "fleet.csv", "--rated-ah", 2, "-o", folder / "page.html")
    return (folder / "page.html").as_uri()


def test_a_new_reading_arrives_and_a_lost_server_shows(browser, tmp_path):
    with monitoring(tmp_path) as feed:
        feed(lines("shed", range(1, 21)))
        with serving(tmp_path) as server:
            browser.open(server.url)
            assert "20 readings" in browser.text
            browser.value("window.isSamePage = true")
            feed(lines("shed", [21]))
            eventually(lambda: "21 readings" in browser.text)
            assert "22 Jan 2025" in browser.text
            assert "Link alive" in browser.text
            assert browser.value("window.isSamePage")
            fetched = browser.value("performance.getEntriesByType('resource').map(each => each.name)")
            assert set(fetched) == {server.url}
        eventually(lambda: "may be out of date" in browser.text)
        assert "Link alive" not in browser.text


def test_a_reports_table_leads_to_each_page_and_paper_shows_them_all(browser, report):
    browser.open(report)
    assert "Worst first" in browser.text
    assert "What to do" not in browser.text
    browser.value("document.querySelectorAll('.fleet a')[1].click()")
    eventually(lambda: "What to do" in browser.text)
    assert "young" in browser.text
    assert LONG_NAME not in browser.text
    browser.devtools("Emulation.setEmulatedMedia", media="print")
    assert browser.text.count("What to do") == 2
    browser.devtools("Emulation.setEmulatedMedia", media="")


@pytest.mark.parametrize("part", ["#all", "#battery-1"])
def test_it_fits_a_small_phone_and_names_what_a_screen_reader_meets(browser, report, part):
    browser.resize(320)
    browser.open(report + part)
    assert LONG_NAME in browser.text
    assert browser.value("document.documentElement.scrollWidth") <= 320
    nodes = [node for node in browser.devtools("Accessibility.getFullAXTree")["nodes"] if not node["ignored"]]
    named = [node for node in nodes if node["role"]["value"] in ("image", "link", "heading", "table")]
    assert len(named) > 3
    assert all(node["name"]["value"] for node in named)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_text_stands_out_from_its_background(browser, report, theme):
    """By WCAG's ratio for small text."""
    browser.devtools("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": theme}])
    browser.open(report)

    def luminance(name):
        digits = browser.value(f"getComputedStyle(document.body).getPropertyValue('--{name}')")[1:]
        shares = [value / 255 for value in bytes.fromhex(digits)]
        linear = [each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in shares]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    assert (luminance("page") < 0.1) == (theme == "dark")
    for colour in ("ink", "muted", "blue", "good", "watch", "act"):
        for background in ("page", "card"):
            darker, lighter = sorted([luminance(colour), luminance(background)])
            assert (lighter + 0.05) / (darker + 0.05) >= 4.5, colour
