from xml.etree import ElementTree

import pytest

from gridclear.engine.model.errors import InputError
from gridclear.terminal import plots


def test_names_stay_text(tmp_path):
    names = [r"$\nosuch{$", "_hidden", "<b>&\x1b"]
    with plots.panels(tmp_path / "a.svg", names[0], "Price (per MWh)", "Award (MW)") as (panel,):
        for each in names:
            panel.plot([0, 1], label=plots.name(each))
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()}
    assert {names[0], "_hidden", r"<b>&\x1b", "Award (MW)", "Price (per MWh)"} <= texts


def test_a_plot_that_cannot_be_made_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must end in"):
        plots.checked(tmp_path / "a.txt")
    with pytest.raises(InputError, match="no folder"):
        plots.checked(tmp_path / "none" / "a.png")
    monkeypatch.setattr(plots, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"gridclear\[plot\]"):
        plots.checked(tmp_path / "a.png")
