"""Run the quick start and the walkthroughs, and put what they print and draw into their pages.

    python docs/illustrate.py

A block of `text` that follows a block of code gets that code's output. A picture that the code
saves is copied to `images/`, if the page shows one of its name.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile

import yt
from generate import DOCS, EXCERPT, WALKTHROUGHS, cells_of

BLOCK = re.compile(
    rf"(?P<source>(?:{EXCERPT})?^```(?P<language>python|py)\n(?P<code>.*?)^```\n)"
    r"(?P<output>\n```text\n.*?^```\n)?",
    re.M | re.S,
)


def with_output(text):
    """Run a page's code in the current folder, and return the page with what that printed."""
    scope = {}
    done = set()

    def run(block):
        code = block["code"] if block["language"] == "python" else ""
        if block["recipe"]:
            for title, cell in cells_of(block["recipe"]).items():
                if title == block["cell"]:
                    code = cell
                    done.add((block["recipe"], title))
                    break
                if (block["recipe"], title) not in done:
                    exec(cell, scope)
                    done.add((block["recipe"], title))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, scope)
        return block["source"] + (
            f"\n```text\n{printed.getvalue()}```\n" if block["output"] else ""
        )

    return BLOCK.sub(run, text)


if __name__ == "__main__":
    yt.set_log_level("error")
    del sys.argv[1:]  # so that the recipes take the demo data
    for page in (DOCS / "index.md", *WALKTHROUGHS):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            page.write_text(with_output(page.read_text("utf-8")), "utf-8")
            for name in re.findall(r"images/(\w+\.png)", page.read_text("utf-8")):
                if os.path.exists(name):
                    shutil.copy(name, DOCS / "images")
            os.chdir(DOCS)
