"""What the manual points to exists: pages, headings, commands and flags."""

import re

import pytest
from typer.main import get_command

from gridclear.cli import build_app
from tests.conftest import ROOT
from tests.docs.pages import PAGES, anchors, spans, steps

APP = get_command(build_app())
NO_COMMANDS = ("gridclear journal 1", "gridclear head SEQ:HASH")  # text that is hashed, or signed


def resolve(words):
    """The command that the words after `gridclear` name."""
    command = APP
    for word in words:
        if not hasattr(command, "commands") or not re.fullmatch(r"[a-z][a-z-]*", word):
            break
        assert word in command.commands, words
        command = command.commands[word]
    return command


def leaves(command):
    children = getattr(command, "commands", {}).values()
    return [leaf for child in children for leaf in leaves(child)] or [command]


def shown(page):
    return [words[1:] for words in steps(page) if words[0] == "gridclear"]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    for span in spans(page, "link_open", "image"):
        link = span.attrs.get("href") or span.attrs["src"]
        if "://" not in link:
            name, _, anchor = link.partition("#")
            target = ((ROOT / page).parent / name).resolve() if name else ROOT / page
            assert target.exists() and target.is_relative_to(ROOT), link
            assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_their_flags_exist(page):
    in_text = (span.content.split() for span in spans(page, "code_inline") if span.content not in NO_COMMANDS)
    for words in shown(page) + [words[1:] for words in in_text if words[:1] == ["gridclear"]]:
        known = {flag for option in resolve(words).params for flag in option.opts + option.secondary_opts}
        assert set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(words))) <= known, words


def test_docker_is_never_told_to_send_a_signal():
    """That turns off `restart: unless-stopped`, whatever the signal."""
    for path in [*(ROOT / page for page in PAGES), *(ROOT / "deploy").iterdir()]:
        assert not re.search(r"docker(.compose)? kill +(-s|--signal)", path.read_text()), path


def test_every_command_has_an_example():
    with_example = [resolve(words) for page in PAGES for words in shown(page)]
    assert not [command.name for command in leaves(APP) if not command.hidden and command not in with_example]
