"""Who PostgreSQL runs as. It refuses root, yet may have to reach files under root's private folders."""

import ctypes
import os
import pwd
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from feederd.model.errors import FeederdError

# From <linux/sched.h>, <linux/prctl.h>, <linux/securebits.h> and <linux/capability.h>.
_CLONE_NEWUSER = 0x10000000
_PR_SET_SECUREBITS = 28
_PR_SET_NO_NEW_PRIVS = 38
_PR_CAP_AMBIENT = 47
_PR_CAP_AMBIENT_RAISE = 2
_SECBIT_NO_SETUID_FIXUP = 1 << 2
_CAPABILITY_VERSION_3 = 0x20080522
_CAP_DAC_OVERRIDE = 1


@dataclass(frozen=True)
class Identity:
    """`assume` runs in the child between fork and exec; the files that it then makes belong to `owner`."""

    owner: int
    assume: Callable[[], None] | None = None

    def can_reach(self, program: Path, folder: Path) -> bool:
        check = ["/bin/sh", "-c", 'test -x "$1" && test -w "$2"', "sh", str(program), str(folder)]
        try:
            return subprocess.run(check, preexec_fn=self.assume, check=False).returncode == 0
        except (OSError, subprocess.SubprocessError):
            return False

    def take_over(self, data: Path) -> None:
        """Hand over our data folder if it was made under the other identity, or restored by root."""
        if data.stat().st_uid == self.owner:
            return
        # The top folder goes last, so that an interrupted handover is taken up again.
        for parent, folders, files in os.walk(data, topdown=False):
            for name in folders + files:
                os.chown(Path(parent, name), self.owner, -1, follow_symlinks=False)
        os.chown(data, self.owner, -1)


def choose_identity(program: Path, folder: Path) -> Identity:
    """Return the first identity that can run `program` and write in `folder`."""
    if os.geteuid() != 0:
        return Identity(os.geteuid())
    for identity in _stand_ins_for_root():
        if identity.can_reach(program, folder):
            return identity
    raise FeederdError(
        "PostgreSQL does not run as root. To run it as 'nobody', feederd needs Linux with that user and "
        "either user namespaces or the capabilities SETUID, SETGID, SETPCAP and DAC_OVERRIDE. "
        "Run feederd as a normal user, or set FEEDERD_DATABASE_URL."
    )


def _stand_ins_for_root() -> list[Identity]:
    try:
        nobody = pwd.getpwnam("nobody")
    except KeyError:
        return []
    if sys.platform != "linux":
        return []
    return [
        Identity(0, partial(_enter_user_namespace, nobody.pw_uid, nobody.pw_gid)),
        Identity(nobody.pw_uid, partial(_drop_to_file_access, nobody.pw_uid, nobody.pw_gid)),
    ]


def _enter_user_namespace(uid: int, gid: int) -> None:
    """Appear as `uid`, with no capabilities, while still owning root's files."""
    outer_gid = os.getegid()
    _call_libc("unshare", ctypes.c_int(_CLONE_NEWUSER))
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"{uid} 0 1")
    Path("/proc/self/gid_map").write_text(f"{gid} {outer_gid} 1")


def _drop_to_file_access(uid: int, gid: int) -> None:
    """Become `uid`, and keep of root's capabilities only the one that passes file permissions."""
    # Without this bit setuid() clears the capability, and access(), which PostgreSQL calls, ignores it.
    _prctl(_PR_SET_SECUREBITS, _SECBIT_NO_SETUID_FIXUP)
    os.setgroups([])
    os.setgid(gid)
    os.setuid(uid)
    kept = 1 << _CAP_DAC_OVERRIDE
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    effective_permitted_inheritable = (ctypes.c_uint32 * 6)(kept, kept, kept)
    _call_libc("capset", header, effective_permitted_inheritable)
    _prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_RAISE, _CAP_DAC_OVERRIDE)
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)


def _prctl(option: int, first: int, second: int = 0) -> None:
    _call_libc("prctl", ctypes.c_int(option), *map(ctypes.c_ulong, (first, second, 0, 0)))


def _call_libc(function: str, *arguments: object) -> None:
    if ctypes.CDLL(None, use_errno=True)[function](*arguments) != 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{function}: {os.strerror(number)}")
