"""A first run from the last commit: `burstwatch demo`, installed by `make` in a clone, from a wheel and from a git URL.

Under root each install is tried again as `nobody`, with the first Python 3.11 or later on PATH that it can run.
Arguments: any of clone, wheel and git.
"""

import os
import pwd
import resource
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import HERE, print_summary, print_table, timed

WAYS = ("clone", "wheel", "git")
FIT_PYTHON = "import ensurepip, sys; assert sys.version_info >= (3, 11)"


@dataclass(frozen=True)
class Newcomer:
    """A user with an empty home folder, and none of this shell's settings."""

    account: pwd.struct_passwd
    home: Path

    def run(self, *command, check=True):
        switch = {"user": self.account.pw_uid, "group": self.account.pw_gid, "extra_groups": []}
        return subprocess.run(
            command,
            cwd=self.home,
            env={"HOME": str(self.home), "PATH": os.defpath, "LANG": "C.UTF-8"},
            stdout=subprocess.PIPE,
            text=True,
            check=check,
            **(switch if self.account.pw_uid != os.geteuid() else {}),
        )

    def python(self):
        for path in filter(None, (shutil.which("python3", path=folder) for folder in os.get_exec_path())):
            try:
                if self.run(path, "-c", FIT_PYTHON, check=False).returncode == 0:
                    return path
            except PermissionError:
                continue
        sys.exit(f"{self.account.pw_name} can run no Python 3.11 with venv: install one, such as python3-venv.")


def cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def first_run(way, user, program):
    """The demonstration with nothing compiled and no database yet."""
    demo = ("make", "-C", "burstwatch", "demo") if way == "clone" else (program, "demo")
    try:
        before_s = cpu_s()
        story, demo_s = timed(lambda: user.run(*demo).stdout)
        costs = {"demo_s": demo_s, "demo_cpu_s": cpu_s() - before_s}
    finally:
        user.run(program, "db", "stop", check=False)
    (report,) = user.home.rglob("burstwatch-demo.html")
    if report.as_uri() not in story or "Search the mains" not in report.read_text(encoding="utf-8"):
        sys.exit(f"The demonstration located no burst:\n{story}")
    return costs | {"help_s": timed(lambda: user.run(program, "--help"))[1]}


def install(way, user, source, wheels):
    """Returns the command. The dependencies come from `wheels`, since another user may lack this one's pip settings."""
    offline = ("PIP_NO_INDEX=1", f"PIP_FIND_LINKS={wheels}", "PIP_DISABLE_PIP_VERSION_CHECK=1")
    if way == "clone":
        user.run("git", "clone", "--quiet", source, "burstwatch")
        user.run("env", *offline, "make", "-C", "burstwatch", f"PYTHON={user.python()}", ".venv/.product")
        return user.home / "burstwatch" / ".venv" / "bin" / "burstwatch"
    user.run(user.python(), "-m", "venv", "env")
    package = next(wheels.glob("burstwatch-*.whl")) if way == "wheel" else f"git+{source.as_uri()}"
    user.run("env", *offline, user.home / "env" / "bin" / "pip", "install", "--quiet", package)
    return user.home / "env" / "bin" / "burstwatch"


def measure(way, account, source, wheels):
    print(f"Installing from a {way} as {account.pw_name}.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        user = Newcomer(account, Path(folder))
        own_source = shutil.copytree(source, user.home / "source.git")  # git trusts only a user's own repositories
        for path in (user.home, *user.home.rglob("*")):
            os.chown(path, account.pw_uid, account.pw_gid)
        program, install_s = timed(lambda: install(way, user, own_source, wheels))
        return {"from": way, "user": account.pw_name, "install_s": install_s} | first_run(way, user, program)


def gather_wheels(python, source, wheels):
    """The project's and its dependencies', which differ from one Python to the next."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([python, "-m", "venv", folder], check=True)
        build = ["wheel", "--quiet", "--wheel-dir", wheels, "--constraint", HERE.parent / "constraints.txt"]
        subprocess.run([Path(folder, "bin", "pip"), *build, f"git+{source.as_uri()}", "setuptools"], check=True)


def main():
    me = pwd.getpwuid(os.geteuid())
    accounts = [me, pwd.getpwnam("nobody")] if me.pw_uid == 0 else [me]
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        source, wheels = folder / "source.git", folder / "wheels"
        subprocess.run(["git", "clone", "--quiet", "--bare", "--no-hardlinks", HERE.parent, source], check=True)
        for python in {Newcomer(account, folder).python() for account in accounts}:
            gather_wheels(python, source, wheels)
        rows = [
            measure(way, account, source, wheels)
            for way in WAYS
            if way in (sys.argv[1:] or WAYS)
            for account in (accounts[-1:] if way == "clone" else accounts)
        ]
    print_table("A first run", rows)
    print_summary(installs=len(rows), **{key: max(row[key] for row in rows) for key in ("demo_s", "help_s")})


if __name__ == "__main__":
    main()
