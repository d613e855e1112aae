"""The web view, in headless Chromium. RIFFSTORE_CHROMIUM names the browser, unless it is `chromium` on the PATH."""

import io
import json
import math
import os
import re
import shutil
import socket
import struct
import subprocess
from datetime import datetime
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import urlopen

import numpy
import obspy
import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
NEW_YEAR = 1_704_067_200  # 2024-01-01
HOSTILE = "<img src=//127.0.0.1:9/x onerror=alert(1)>\"'&stream=x#%41\u202e</script>"
# For each pixel across the plot, the topmost one of a colour, as a part of the height.
TOPS = """(canvas, sign) => {
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const {data, width, height} = copy.getImageData(0, 0, canvas.width, canvas.height);
  const matches = (at) => data[at + 3] > 100 && sign * (data[at + 2] - data[at]) > 50;
  return Array.from({length: width}, (_, x) => {
    for (let y = 0; y < height; y++) if (matches(4 * (y * width + x))) return y / height;
    return null;
  });
}"""
# Whether a colour has more blue or more red.
TEAL, AMBER = 1, -1

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("RIFFSTORE_CHROMIUM") or shutil.which("chromium")
    assert program, "Chromium is not installed; see .ci/run"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser, site):
    """Opens a link. The test fails if the page asks another server, shows a dialog, or logs an error.

    The browser logs each request that is refused, so a test names the statuses that it expects.
    """
    contexts, faults = [], []

    def visit(server, link=None, refusals=(), **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1280, "height": 800}, **options}))
        page, home = contexts[-1].new_page(), server.url + "/"
        expected = [f"status of {status} " if isinstance(status, int) else status for status in refusals]
        page.on("request", lambda sent: sent.url.removeprefix("blob:").startswith(home) or faults.append(sent.url))
        page.on("console", lambda line: any(text in line.text for text in expected) or faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(f"{home}#{urlencode(link or {})}")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not faults


def post(server, stream, rows):
    body = json.dumps([{"time": time, "value": value} for time, value in rows]).encode()
    urlopen(f"{server.url}/api/v1/samples?{urlencode({'stream': stream})}", body).close()


def put_raw(server, channel, second, values, hertz=100, unit=b"", wide=False):
    samples = struct.pack(f"<{len(values)}{'q' if wide else 'i'}", *values)
    packet = struct.pack("<q4H4s", second * 10**9, 0, hertz, 1, 100 if wide else 101, unit) + samples
    body = struct.pack("<B2I", 0, 2, len(packet)) + packet
    host, port = server.address.split(":")
    with socket.create_connection((host, int(port))) as connection:
        connection.sendall(struct.pack("<I40s3I", 3, channel.encode(), len(body), 0, 0) + body)
        assert connection.recv(1) == b"\x10"


def drawn(page):
    expect(page.locator("#plot")).to_have_attribute("aria-busy", "false")
    return page.locator("#plot").evaluate(TOPS, TEAL)


def window_of(page):
    """In epoch seconds."""
    drawn(page)
    return [datetime.fromisoformat(page.input_value(field) + "Z").timestamp() for field in ("#start", "#end")]


def link_of(page):
    return dict(parse_qsl(urlsplit(page.url).fragment))


def point_at(page, x):
    box = page.locator("#plot").bounding_box()
    page.mouse.move(box["x"] + x, box["y"] + 100)


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    return Path(download.value.path()).read_bytes()


def test_every_file_comes_with_its_policy(site):
    server = site.serve()
    assets = Path(__file__).parents[2] / "src/server/protocols/web/assets"
    for path in ["", *(f"assets/{file.name}" for file in assets.iterdir())]:
        with urlopen(f"{server.url}/{path}") as reply:
            assert reply.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
            assert reply.headers["x-content-type-options"] == "nosniff"


def test_the_command_on_an_empty_page_makes_a_stream_that_is_then_followed(site, visit):
    server = site.serve()
    page = visit(server)
    expect(page.locator("#welcome-title")).to_have_text("Nothing here yet")
    expect(page.locator("#disk")).to_contain_text(re.compile(r"iB free of \d"))
    command = page.inner_text("#example")
    subprocess.run(command, shell=True, check=True, capture_output=True)
    page.get_by_role("link", name=re.compile(r"boiler \d+ s ago")).click()
    expect(page.locator("#summary")).to_have_text("1 sample, from 71.5 to 71.5")
    expect(page.locator("#live")).to_have_attribute("aria-pressed", "true")
    assert any(drawn(page))
    subprocess.run(command.replace("71.5", "99"), shell=True, check=True, capture_output=True)
    expect(page.locator("#summary")).to_have_text("2 samples, from 71.5 to 99")
    page.press("#plot", "ArrowLeft")
    expect(page.locator("#live")).to_have_attribute("aria-pressed", "false")


def test_a_spike_of_one_sample_is_drawn_at_every_zoom_from_a_year_to_itself(site, visit):
    server = site.serve()
    values = [round(100 * math.sin(index / 7)) for index in range(360_000)]
    values[123_457] = 5000
    put_raw(server, "XX.STA..HHZ", NEW_YEAR + 150 * 86_400, values)
    site.run("flush")
    page = visit(server, {"stream": "XX.STA..HHZ", "start": "2024-01-01", "end": "2025-01-01"})
    while True:
        tops = drawn(page)
        expect(page.locator("#summary")).to_contain_text("to 5000")
        top, x = min((top, x) for x, top in enumerate(tops) if top is not None)
        assert top < 0.15
        point_at(page, x)
        start, end = window_of(page)
        if end - start < 0.5:
            break
        before = page.input_value("#start")
        page.mouse.wheel(0, -400)
        expect(page.locator("#start")).not_to_have_value(before)
    expect(page.locator("#tip")).to_have_text("5000 \n2024-05-30 00:20:34.570")


@pytest.mark.parametrize("kind", ["missing points", "NaN", "missing samples"])
def test_no_line_is_drawn_across_a_gap(site, visit, kind):
    server = site.serve()
    if kind == "missing samples":
        for second in (0, 60):
            put_raw(server, "XX.STA..HHZ", NEW_YEAR + second, [1] * 4001)
    else:
        rows = [(NEW_YEAR + second, "NaN" if 40 < second < 60 else 1) for second in range(101)]
        post(server, "XX.STA..HHZ", [row for row in rows if kind == "NaN" or row[1] == 1])
    page = visit(server, {"stream": "XX.STA..HHZ", "start": "2024-01-01", "end": "2024-01-01T00:01:40Z"})
    pixels = "".join(" " if top is None else "-" for top in drawn(page)).strip()
    lengths = [len(run) / len(pixels) for run in re.findall("-+| +", pixels)]
    assert lengths == pytest.approx([0.4, 0.2, 0.4], abs=0.02)


@pytest.mark.parametrize(("rate", "pause", "is_marked"), [(100, 1, True), (99.996, 0, False)])
def test_a_gap_within_a_pixel_is_marked_but_a_slow_clock_is_not(site, visit, rate, pause, is_marked):
    def record(index):
        start = obspy.UTCDateTime(NEW_YEAR + index * 100 / rate + (pause if index >= 500 else 0))
        return obspy.Trace(numpy.ones(100, "i4"), {"station": "STA", "sampling_rate": 100, "starttime": start})

    obspy.Stream([record(index) for index in range(1000)]).write(site.folder / "a.mseed", reclen=512)
    site.run("import", "a.mseed")
    page = visit(site.serve(), {"stream": ".STA..", "start": "2023-12-01", "end": "2024-02-01"})
    drawn(page)
    assert any(page.locator("#plot").evaluate(TOPS, AMBER)) == is_marked


def test_nanoseconds_and_wide_integers_are_shown_with_every_digit(site, visit):
    server = site.serve()
    post(server, "fast", [(f"{NEW_YEAR}.{nanos:09}", nanos) for nanos in range(123_456_700, 123_456_801)])
    put_raw(server, "XX.STA..CNT", NEW_YEAR, [2**63 - 3, 2**63 - 1, 2**63 - 2], hertz=1, wide=True)
    link = {"stream": "fast", "start": "2024-01-01T00:00:00.123456701Z", "end": "2024-01-01T00:00:00.123456801Z"}
    page = visit(server, link)
    drawn(page)
    point_at(page, 2)
    expect(page.locator("#tip")).to_have_text("123456701 \n2024-01-01 00:00:00.123456701")
    page = visit(server, {"stream": "XX.STA..CNT"})
    expect(page.locator("#summary")).to_have_text("3 samples, from 9223372036854775805 to 9223372036854775807")
    tops = [top for top in drawn(page) if top is not None]
    assert max(tops) - min(tops) > 0.6


def test_mouse_keys_and_fields_move_the_window_and_the_link_restores_it(site, visit):
    server = site.serve()
    post(server, "a", [(NEW_YEAR + second, second) for second in range(0, 4000, 10)])
    page = visit(server, {"stream": "a", "start": "2024-01-01", "end": "2024-01-01T00:16:40Z"})
    for key, (start, end) in {
        "ArrowRight": (200, 1200),
        "+": (450, 950),
        "-": (200, 1200),
        "End": (3010, 4010),
    }.items():
        page.press("#plot", key)
        assert window_of(page) == [NEW_YEAR + start, NEW_YEAR + end]
    point_at(page, 300)
    page.mouse.down()
    point_at(page, 750)
    page.mouse.up()
    assert window_of(page) == pytest.approx([NEW_YEAR + 2510, NEW_YEAR + 3510], abs=50)
    for field, text in ("#start", "2024-01-01 00:10"), ("#end", "2024-01-01 00:20"):
        page.fill(field, text)
        page.press(field, "Enter")
    page.fill("#search", "A")
    page.wait_for_url(re.compile("end=2024-01-01T00:20:00Z.*search=A"))
    again = visit(server, link_of(page))
    assert window_of(again) == [NEW_YEAR + 600, NEW_YEAR + 1200]
    expect(again.locator("#search")).to_have_value("A")
    again.get_by_title("2024-03-01: no data").click()
    expect(again.locator("#empty")).to_be_visible()
    again.click("#latest")
    expect(again.locator("#summary")).to_contain_text("400 samples")


def test_fingers_pan_and_pinch_on_a_phone(site, visit):
    server = site.serve()
    post(server, "a", [(NEW_YEAR + second, second) for second in range(1000)])
    link = {"stream": "a", "start": "2024-01-01", "end": "2024-01-01T00:16:40Z"}
    page = visit(server, link, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    drawn(page)
    screen, y = page.context.new_cdp_session(page), page.locator("#plot").bounding_box()["y"] + 100

    def touch(*steps):
        for kind, xs in zip(["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"], [*steps, []], strict=True):
            points = [{"x": x, "y": y, "id": finger} for finger, x in enumerate(xs)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        return window_of(page)

    start, end = touch([160, 240], [140, 260], [120, 280])
    assert end - start == pytest.approx(500, abs=10)
    assert touch([280], [240], [150])[0] - start == pytest.approx(250, abs=30)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.tap("#back")
    expect(page.locator("#streams")).to_be_visible()


def test_a_download_holds_the_window(site, visit):
    server = site.serve()
    put_raw(server, "XX.STA..HHZ", NEW_YEAR, range(1000))
    page = visit(server, {"stream": "XX.STA..HHZ", "start": "2024-01-01T00:00:01Z", "end": "2024-01-01T00:00:01.02Z"})
    drawn(page)
    assert saved(page, "#csv") == b"time,value\n2024-01-01T00:00:01Z,100\n2024-01-01T00:00:01.010Z,101\n"
    (trace,) = obspy.read(io.BytesIO(saved(page, "#mseed")))
    assert (trace.id, trace.stats.starttime.timestamp, list(trace.data)) == ("XX.STA..HHZ", NEW_YEAR + 1, [100, 101])


def test_hostile_names_and_units_stay_text(site, visit):
    server = site.serve()
    post(server, HOSTILE, [(NEW_YEAR, 1)])
    put_raw(server, "XX.STA..HHZ", NEW_YEAR, [1, 2], unit=b"<hr>")
    page = visit(server, refusals=[404])
    page.locator("#streams a").first.click()
    expect(page.locator("#summary")).to_contain_text("1 sample")
    assert page.text_content("#name") == page.text_content("#streams bdi") == link_of(page)["stream"] == HOSTILE
    assert saved(page, "#csv") == b"time,value\n2024-01-01T00:00:00Z,1\n"
    page.get_by_role("link", name="XX.STA..HHZ").click()
    expect(page.locator("#summary")).to_have_text("2 samples, from 1 to 2 <hr>")
    assert page.locator("img, hr, script").count() == 2
    page = visit(server, {"stream": HOSTILE + "?", "search": HOSTILE, "live": "1e300", "start": "<"}, refusals=[404])
    expect(page.locator("#state")).to_contain_text("There is no such stream")
    assert page.locator("img, hr, script").count() == 2


def test_the_list_pages_and_searches(site, visit):
    server = site.serve()
    for number in range(205):
        post(server, f"meter/{number:03}", [(NEW_YEAR, 1)])
    page = visit(server)
    expect(page.locator("#total")).to_have_text("205 streams")
    for button, first, count in ("#next-page", 100, 100), ("#next-page", 200, 5), ("#previous-page", 100, 100):
        page.click(button)
        expect(page.locator("#streams bdi").first).to_have_text(f"meter/{first}")
        expect(page.locator("#streams li")).to_have_count(count)
    page.fill("#search", "R/0?7")
    expect(page.locator("#streams bdi")).to_have_text([f"meter/0{tens}7" for tens in range(10)])
    page.fill("#search", "gas")
    expect(page.locator("#list-note")).to_have_text("No stream has this in its name.")


def test_the_calendar_shows_gaps_and_damage_and_the_plot_its_error(site, visit):
    server = site.serve()
    for day, second, count in (0, 0, 86_400), (1, 0, 21_600), (1, 43_200, 43_200), (3, 0, 86_400), (99, 0, 9):
        put_raw(server, "XX.STA..LHZ", NEW_YEAR + day * 86_400 + second, [1] * count, hertz=1)
    site.run("flush")
    server.stop()
    with (site.data / "2024/XX/STA/LHZ/XX.STA..LHZ.2024.099.data").open("ab") as file:
        file.write(b"rubbish")
    page = visit(site.serve(), {"stream": "XX.STA..LHZ", "start": "2024-01-01", "end": "2024-01-05"}, refusals=[500])
    days = {"01-01: 100% covered": "whole", "01-02: 75% covered, 1 gap": "partial", "01-03: no data": "missing"}
    for title, kind in {**days, "04-09: a file is damaged": "damaged"}.items():
        expect(page.get_by_title(f"2024-{title}")).to_contain_class(kind)
    expect(page.locator("#summary")).to_contain_text("237,600 samples")
    expect(page.locator("#problems")).to_contain_text("XX.STA..LHZ.2024.099.data")
    expect(page.locator("#streams")).to_contain_text("unreadable")
    page.get_by_title("2024-04-09").click()
    expect(page.locator("#plot-problem")).to_contain_text("riffstore repair")


def test_streams_without_samples_say_what_they_are(site, visit):
    times = ["--start", "2024-01-01", "--end", "2024-01-01"]
    site.run("import", "--stream", "XX.STA..CAM", "--type", "JPEG", *times, "-", stdin=b"picture")
    site.run("lines", "write", stdin=b"key\tvalue\n")
    site.run("cold", "move", "2024", "--to", "shelf")
    server = site.serve()
    page = visit(server, refusals=["net::ERR_"])
    expect(page.locator("#cold-years")).to_contain_text(re.compile("2024: 1 file, .*shelf"))
    page.get_by_role("link", name="@lines/").click()
    expect(page.locator("#state")).to_contain_text("riffstore lines read")
    page.get_by_role("link", name="XX.STA..CAM").click()
    expect(page.locator("#state")).to_contain_text("There are no samples to plot")
    expect(page.get_by_title("2024-01-01: 1 record")).to_be_visible()
    expect(page.locator("#chart")).to_be_hidden()
    server.stop()
    expect(page.locator("#alarm")).to_contain_text("The server does not answer.")


@pytest.mark.parametrize("user", ["ann", ""])
def test_a_login_opens_a_restricted_stream_and_its_download(site, visit, user):
    rows = b"time,value\n2024-01-01T00:00:00Z,1\n"
    site.run("import", "--stream", "secret", "-", stdin=rows)
    command = [site.binary, "user", "ann", *(["--password"] if user else [])]
    made = subprocess.run(command, input="sésame ouvre-toi\n", capture_output=True, text=True, check=True)
    secret = "sésame ouvre-toi" if user else made.stderr.split()[-1]
    rules = "open_loopback = false\naccess = [{ allow = ['read'], streams = 'secret', users = ['ann'] }]\n"
    (site.folder / "riffstore.toml").write_text(rules + made.stdout)
    page = visit(site.serve("--config", "riffstore.toml"), {"stream": "secret"}, refusals=[401])
    expect(page.locator("#state")).to_contain_text("This stream is restricted")
    expect(page.locator("#total")).to_have_text("0 streams")
    page.click("#log-in")
    page.fill("#login-user", user)
    page.fill("#login-secret", "wrong")
    page.press("#login-secret", "Enter")
    expect(page.locator("#login-problem")).to_be_visible()
    page.fill("#login-secret", secret)
    page.press("#login-secret", "Enter")
    expect(page.locator("#user")).to_have_text("ann")
    drawn(page)
    assert saved(page, "#csv") == rows
    assert set(link_of(page)) <= {"stream", "start", "end"}
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]
    page.click("#log-out")
    expect(page.locator("#state")).to_contain_text("This stream is restricted")
