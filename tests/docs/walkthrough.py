"""Follows a page that shows its own files and what each command prints.

A block after a paragraph that ends in a file's name and a colon is that file. A `text` block is what the
commands before it printed, on both streams, and `...` in it stands for anything. A command that should fail
says so in a comment, `# exits with 2`.
"""

import re
import shlex
from itertools import pairwise

from tests.docs.pages import tokens

WALKTHROUGHS = ("README.md", "docs/tutorial.md", "docs/control-room.md")
FILE_NAME = re.compile(r"`([\w/-]+\.\w+)`:$")


def blocks(page):
    """Each block of code, with the name of the file that it is, if it is one."""
    for before, token in pairwise(token for token in tokens(page) if token.type in ("inline", "fence")):
        if token.type == "fence":
            named = before.type == "inline" and FILE_NAME.search(before.content)
            yield token, named[1] if named else None


def matches(shown, printed):
    def trimmed(text):
        return "\n".join(line.rstrip() for line in text.strip().splitlines())

    pattern = ".*".join(map(re.escape, trimmed(shown).split("...")))
    return bool(re.fullmatch(pattern, trimmed(printed), re.DOTALL))


def outputs(page, reader, is_left_out=lambda words: False):
    """Each `text` block, with what was printed since the last one."""
    printed = ""
    for block, file_name in blocks(page):
        if file_name:
            (reader.folder / file_name).write_text(block.content)
        elif block.info == "python":
            printed += reader.transcript("python", "-c", block.content)
        elif block.info == "sh":
            lines = block.content.replace("\\\n", " ").splitlines()
            printed += "".join(_type(reader, line) for line in lines if not is_left_out(shlex.split(line)))
        else:
            assert block.info == "text", f"no file is named for:\n{block.content}"
            yield block, printed
            printed = ""


def walk_through(page, reader, is_left_out=lambda words: False):
    compared = 0
    for block, printed in outputs(page, reader, is_left_out):
        assert matches(block.content, printed), f"{page}, line {block.map[0] + 1}. It printed:\n{printed}"
        compared += 1
    assert compared


def _type(reader, line):
    words = shlex.split(line, comments=True)
    match words:
        case ["mkdir", name]:
            (reader.folder / name).mkdir()
        case ["kill", "$!"]:
            reader.stop_the_last()
        case [*command, "2>", log, "&"]:
            return reader.serve(*command, errors_to=log)
        case _:
            status = re.search(r"# exits with (\d+)", line)
            return reader.transcript(*words, status=int(status[1]) if status else 0)
    return ""
