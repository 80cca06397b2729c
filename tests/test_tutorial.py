"""The tutorial's commands run on the demo, and print what the page says that they do."""

import math
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
STEP = re.compile(r"(?<!not run -->\n)^```(sh|python)\n(.*?)^```\s*^```text\n(.*?)^```", re.M | re.S)
ESTIMATE = re.compile(r"(?<![\w:.])-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?(?![\w:])")


def close(quoted, found):
    """Estimates may drift by a tenth, and tiny probabilities by a power of ten. Positions and small counts may not."""
    a, b = (float(text.replace(",", "")) for text in (quoted, found))
    if "e" in quoted:
        return b != 0 and 0.1 <= a / b <= 10
    if "." in quoted:
        return math.isclose(a, b, rel_tol=0.1, abs_tol=10.0 ** -len(quoted.partition(".")[2]))
    return math.isclose(a, b, rel_tol=0.1 if abs(a) < 10_000 else 0)


def says(quoted, line):
    """Whether a line of output is the quoted one, in which a closing … stands for the rest."""
    (words, numbers), (found_words, found) = (
        (" ".join(ESTIMATE.sub("#", text).split()), ESTIMATE.findall(text)) for text in (quoted, line)
    )
    same = found_words.startswith(words.rstrip(" …")) if words.endswith("…") else found_words == words
    return same and all(map(close, numbers, found))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rs1 at 5000000: beta  0.104, p 3e-07, and more", True),
        ("rs1 at 5000000: beta -0.10, p 1e-07", False),
        ("rs1 at 5000000: beta 0.10, p 1e-04", False),
        ("rs1 at 5000001: beta 0.10, p 1e-07", False),
        ("rs2 at 5000000: beta 0.10, p 1e-07", False),
    ],
)
def test_only_small_drifts_are_let_through(line, expected):
    assert says("rs1 at 5000000: beta 0.10, p 1e-07 …", line) == expected


def test_each_step_prints_what_is_quoted(demo, require, tmp_path, monkeypatch, capsys):
    for program in ("tabix", "plink2"):
        require(shutil.which(program), f"{program} is not installed")
    (tmp_path / "demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    page, names, stale = PAGE.read_text(encoding="utf-8"), {}, []
    steps = STEP.findall(page)
    assert len(steps) == len(re.findall(r"^```(sh|python)", page, re.M)) - 1  # all but `gwaslearner demo`
    for language, code, quoted in steps:
        if language == "python":
            exec(code, names)
            output = capsys.readouterr().out
        else:
            script = f'gwaslearner() {{ {shlex.quote(sys.executable)} -m gwaslearner "$@"; }}\n{code}'
            done = subprocess.run(["bash", "-eo", "pipefail", "-c", script], capture_output=True, encoding="utf-8")
            assert done.returncode == 0, done.stderr
            output = done.stdout
        lines = iter(output.splitlines())
        if not all(any(says(wanted, line) for line in lines) for wanted in quoted.splitlines()):
            stale.append(f"The page quotes:\n{quoted}\nThe step prints:\n{output}")
    assert not stale, "\n".join(stale)
