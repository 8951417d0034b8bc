import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from file_cases import save
from platforms import posix_only
from train_cases import random_train
from ttals._cli import main
from ttals._cli.main import TERMINATE


@pytest.mark.parametrize("make_alias", [None, pytest.param(os.symlink, marks=posix_only), os.link])
@pytest.mark.parametrize(
    "command", ["convert {} {} --array x", "decompose {} -o {} --rank 1 --array x"]
)
def test_no_command_replaces_its_input(tmp_path, capsys, command, make_alias):
    np.savez(path := tmp_path / "x.npz", x=np.ones((3, 4)), y=np.ones(2))
    before, alias = path.read_bytes(), tmp_path / "y.npz" if make_alias else path
    if make_alias:
        make_alias(path, alias)
    assert main(command.format(path, alias).split()) == 2
    assert "the same file" in capsys.readouterr().err
    assert path.read_bytes() == before


def test_sigterm_leaves_no_draft(tmp_path, monkeypatch):
    def killed_midway(self, key):
        assert len(list(tmp_path.iterdir())) == 2
        signal.raise_signal(TERMINATE)

    random_train((3, 4), 2).save(tmp_path / "t.npz")
    monkeypatch.setattr("ttals.TensorTrain._block", killed_midway)
    assert main(["export", str(tmp_path / "t.npz"), str(tmp_path / "x.npy")]) == 143
    assert [path.name for path in tmp_path.iterdir()] == ["t.npz"]
    assert signal.getsignal(TERMINATE) == signal.SIG_DFL


@pytest.mark.parametrize(
    "flags", [["--rank", "1"], ["--rank", "1", "--order", "no", "--traceback"]]
)
def test_control_characters_are_escaped(tmp_path, capsys, flags):
    path = save(tmp_path, "city,kind\x1b[31m\nBern,a\nOslo,b\n")
    main(["decompose", str(path), "--columns", "city,kind\x1b[31m", *flags])
    said = "".join(capsys.readouterr())
    assert ("\x1b" in said, "\\x1b" in said or "--order" in flags) == (False, True)


def test_a_label_that_the_terminal_cannot_encode_is_escaped(tmp_path):
    path = save(tmp_path, "city,kind\nŁódź,a\n".encode())
    command = [sys.executable, "-m", "ttals", "info", path, "--columns", "city,kind"]
    said = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "latin-1"})
    assert rb"\u0141\xf3d\u017a" in said
