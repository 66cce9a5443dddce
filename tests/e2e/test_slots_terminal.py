"""Passwords and phrases on a real pseudo-terminal: never echoed, and the echo always back."""

import re
import signal
import termios
import unicodedata

import pytest
from slot_site import FILES, PASSWORD, items_opened_by, lose_root, states

pytestmark = pytest.mark.sanitized


@pytest.fixture(autouse=True)
def acme(kt):
    kt.load("acme", FILES)


def answer(session, prompt, keys):
    session.expect(prompt)
    assert not termios.tcgetattr(session.screen)[3] & termios.ECHO
    session.type(keys)


def finish(session, code):
    text = session.finish(code)
    assert termios.tcgetattr(session.screen) == session.settings_at_start
    return text


def test_a_new_password_is_asked_for_twice_and_never_shown(kt, terminal):
    for again, code in [("another one", 2), (unicodedata.normalize("NFD", PASSWORD), 0)]:
        assert states(kt) == {}
        session = terminal("slot", "add", "acme", "password")
        answer(session, "A new password for acme: ", PASSWORD + "\r")
        answer(session, "again: ", again + "\r")
        assert "lait" not in finish(session, code)
    assert items_opened_by(kt, "acme", "password", PASSWORD) == FILES

    lose_root(kt)
    session = terminal("recover", "acme")
    answer(session, "The password for acme: ", PASSWORD + "\r")
    assert "acme is recovered" in finish(session, 0)


def test_the_words_can_be_pasted_as_they_were_shown(kt, terminal):
    shown = terminal("slot", "add", "acme", "recovery").finish(0)
    rows = re.findall(r"^(?:[a-z]+ ){5}[a-z]+\r$", shown, re.M)
    assert len(rows) == 4

    lose_root(kt)
    session = terminal("recover", "acme")
    answer(session, "The recovery phrase for acme: ", "".join(rows))
    assert rows[0].strip() not in finish(session, 0)
    assert kt.export("acme") == FILES


def test_the_echo_comes_back_after_ctrl_c_and_after_a_signal(kt, terminal):
    session = terminal("slot", "add", "acme", "password")
    answer(session, "password for acme: ", "half a password\x03")
    assert "interrupted" in finish(session, 1)

    session = terminal("slot", "add", "acme", "password")
    answer(session, "password for acme: ", "half")
    session.popen.send_signal(signal.SIGTERM)
    finish(session, -signal.SIGTERM)
    assert states(kt) == {}
