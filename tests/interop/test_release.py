"""The first release's own binary answers rightly from a new archive, or refuses by name."""

import os
import subprocess

import pytest
from spec.archive_file import ArchiveFile

NEW = os.environ["RIFFSTORE_BIN"]
OLD = os.environ.get("RIFFSTORE_RELEASE_BIN")
ROWS = "time,value\n2024-01-01T00:00:00Z,1\n2024-01-02T00:00:00Z,2\n"
SENSOR = "b731a7d0-774b-012f-582a-482a14096e91"
REFUSAL = "format version 2 is newer"

pytestmark = pytest.mark.skipif(not OLD, reason="RIFFSTORE_RELEASE_BIN names no binary of the first release")


@pytest.fixture
def run(tmp_path):
    (tmp_path / "rows.csv").write_text(ROWS)
    long = "".join(f"{1704067200 + second},{second * 7919 % 1000 / 7}\n" for second in range(20_000))
    (tmp_path / "long.csv").write_text("time,value\n" + long)

    def run(binary, arguments):
        ran = subprocess.run([binary, *arguments.split()], cwd=tmp_path, capture_output=True, text=True, check=False)
        assert binary == OLD or ran.returncode == 0, ran
        return ran

    return run


def test_it_reads_and_writes_what_needs_nothing_new(run):
    run(NEW, "import rows.csv --stream b/one")
    run(NEW, "amend --stream b/one --rename b/two --yes")
    assert run(OLD, "export --stream b/two").stdout == ROWS
    assert run(OLD, "import rows.csv --stream b/three").returncode == 0
    assert run(NEW, "export --stream b/three").stdout == ROWS
    assert run(NEW, "verify").stdout == "2 files, 4 records: no damage\n"


@pytest.mark.parametrize("stream", ["b/two", "XX.ONE..LHZ", SENSOR])
@pytest.mark.parametrize(
    "change",
    [
        "import rows.csv --stream {} --sample-type text",
        "import long.csv --stream {}",
        "describe --stream {} --unit K",
        "describe --stream {} --name b/named",
    ],
)
def test_it_leaves_out_nothing_without_a_word_and_changes_no_newer_file(run, tmp_path, stream, change):
    run(NEW, "import rows.csv --stream b/one")
    run(NEW, f"import rows.csv --stream {stream}")
    run(NEW, change.format(stream))
    run(NEW, "compact")
    before = run(NEW, "export --stream *").stdout
    for pattern in ["*", "b/*", stream]:
        old, new = (run(binary, f"export --stream {pattern}") for binary in (OLD, NEW))
        assert old.stdout == new.stdout or (old.returncode != 0 and REFUSAL in old.stderr), (pattern, old)
    assert run(OLD, "repair").returncode != 0
    run(OLD, "compact")
    assert run(NEW, "export --stream *").stdout == before
    run(NEW, "verify")

    # A purge takes the stream's files of format 1, as it was told to, and names the one that it leaves.
    files = [path for path in tmp_path.glob("data/2024/*/*/**/*") if path.is_file()]
    newer = {path: path.read_bytes() for path in files if ArchiveFile(path).version > 1}
    purged = run(OLD, f"purge --stream {stream} --yes")
    assert (purged.returncode != 0, REFUSAL in purged.stdout + purged.stderr) == (True, True), purged
    assert newer
    assert {path: path.read_bytes() for path in newer} == newer
    assert run(NEW, "export --stream b/one").stdout == ROWS


def test_it_does_not_pass_over_a_newer_year_that_was_moved_in(run, tmp_path):
    (tmp_path / "wide.csv").write_text("time,value\n2023-01-01T00:00:00Z,9007199254740993\n")
    run(OLD, "import rows.csv --stream b/one")
    run(NEW, "import wide.csv --stream b/wide --data other")
    (tmp_path / "other/2023").rename(tmp_path / "data/2023")
    run(NEW, "verify")
    old = run(OLD, "export --stream b/*")
    assert old.returncode != 0
    assert REFUSAL in old.stderr
