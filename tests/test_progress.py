import pytest

import gamscad
from gamscad import progress
from tests.support import fit


@pytest.mark.parametrize(
    ("setting", "interactive", "slow", "shown"),
    [
        (True, False, False, True),
        (False, True, True, False),
        ("auto", True, True, True),
        ("auto", True, False, False),
        ("auto", False, True, False),
    ],
)
def test_when_the_bar_shows(frame, capsys, monkeypatch, setting, interactive, slow, shown):
    monkeypatch.setattr(progress, "_is_interactive", lambda: interactive)
    monkeypatch.setattr(progress, "SLOW_SECONDS", 0 if slow else 3600)
    fit("y ~ s(x)", frame, progress=setting)
    assert ("Fitting" in capsys.readouterr().err) == shown


def test_an_interrupt_is_not_swallowed_by_the_error_handling(frame):
    def interrupted(values):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gamscad.gam("y ~ s(f(x))", frame, context={"f": interrupted})
