"""The systemd unit in the manual."""

import configparser
import grp
import multiprocessing
import os
import pwd
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from conftest import ROOT
from watching import program

pytestmark = pytest.mark.system

MANUAL = (ROOT / "docs" / "service.md").read_text()
UNIT, OPTIONS = (
    re.search(rf"^```{kind}\n(.*?)^```", MANUAL, re.S | re.M)[1] for kind in ("ini", "env")
)


def test_systemd_finds_no_fault(tmp_path):
    unit = tmp_path / "tegstream.service"
    unit.write_text(UNIT.replace("/opt/tegstream/bin", str(Path(sys.executable).parent)))
    result = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True)
    assert (result.returncode, b"tegstream" in result.stdout + result.stderr) == (0, False)


def run_as(user, groups, umask, root, arguments):
    """The interpreter may lie where only root can read, so a rehearsal does the imports first."""
    from tegstream.cli import main

    for line in OPTIONS.splitlines():
        name, _, value = line.partition("=")
        os.environ[name] = f"{root}{value}" if value.startswith("/") else value
    with tempfile.TemporaryDirectory() as scratch:
        files = [f"--{name}={scratch}/{name}" for name in ("state", "output", "events")]
        main(["watch", "--no-follow", *files], standalone_mode=False)
        main(["status", files[0]], standalone_mode=False)
    os.setgroups(groups)
    os.setgid(user)
    os.setuid(user)
    os.umask(umask)
    main(arguments)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can become another user")
def test_its_user_can_read_the_feed_and_others_its_output(cli):
    settings = configparser.ConfigParser()
    settings.read_string(UNIT)
    service, user = settings["Service"], pwd.getpwnam("nobody").pw_uid
    assert "DynamicUser" not in service  # its files are under a folder that only root can enter
    with tempfile.TemporaryDirectory() as root:
        os.chmod(root, 0o755)
        feed, model = Path(root, "var/log/meters/feed.csv"), Path(root, "etc/tegstream/model.json")
        home = Path(root, "var/lib", service["StateDirectory"])
        for folder in feed.parent, model.parent, home:
            folder.mkdir(parents=True)
        shutil.copyfile(ROOT / "dataset" / "test_anomalous.csv", feed)
        shutil.chown(feed, "root", "adm")
        feed.chmod(0o640)
        cli("train", ROOT / "dataset" / "training.csv", "-o", model)
        os.chown(home, user, user)
        home.chmod(int(service["StateDirectoryMode"], 8))

        def exit_code(user, groups, *arguments):
            numbers = [grp.getgrnam(group).gr_gid for group in groups.split()]
            given = user, numbers, int(service["UMask"], 8), root, list(arguments)
            process = multiprocessing.get_context("spawn").Process(target=run_as, args=given)
            process.start()
            process.join(120)
            return process.exitcode

        assert exit_code(user, "", "watch", "--no-follow") == 1
        assert exit_code(user, service["SupplementaryGroups"], "watch", "--no-follow") == 0
        stranger = user - 1
        read = ["cat", home / "events.jsonl", home / "verdicts.jsonl"]
        output = subprocess.check_output(read, user=stranger, group=stranger, extra_groups=[])
        assert output.count(b'"status"') == 13
        assert exit_code(stranger, "", "status") == 0
