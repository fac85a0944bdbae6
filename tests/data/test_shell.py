import os
import subprocess
import sys

import pytest

from kmono_jax.data.shell import quoted, users_shell


@pytest.mark.skipif(sys.platform == "win32", reason="runs sh")
def test_sh_gets_the_words_unchanged():
    words = ["my data.csv", "it's", '"a"', "$HOME", "50%", "a\\", "*", ""]
    printed = subprocess.run(["sh", "-c", quoted(["printf", "%s\\n", *words], "posix")], capture_output=True, text=True)
    assert printed.stdout.splitlines() == words


@pytest.mark.parametrize(
    ("word", "cmd", "powershell"),
    [
        ("C:\\data\\a.csv", "C:\\data\\a.csv", "C:\\data\\a.csv"),
        ("Carex sp.", '"Carex sp."', '"Carex sp."'),
        ("a,b", '"a,b"', '"a,b"'),
        ("it's $5", '"it\'s $5"', "'it''s $5'"),
        ("%cover% 1", '^%"cover"^%" 1"', "'%cover% 1'"),
        ('6" pots', '"6"" pots"', "'6\" pots'"),
        ("my dir\\", '"my dir\\\\"', "'my dir\\'"),
    ],
)
def test_the_shells_of_windows(word, cmd, powershell):
    assert (quoted([word], "cmd"), quoted([word], "powershell")) == (cmd, powershell)


@pytest.mark.parametrize(
    ("platform", "variables", "shell"),
    [
        ("darwin", {"PROMPT": "%"}, "posix"),
        ("win32", {"SHELL": "bash.exe", "PROMPT": "$P$G"}, "posix"),
        ("win32", {"PROMPT": "$P$G"}, "cmd"),
        ("win32", {}, "powershell"),
    ],
)
def test_the_shell_is_told_from_the_platform_and_its_variables(monkeypatch, platform, variables, shell):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        patch.setattr(os, "environ", variables)
        found = users_shell()
    assert found == shell
