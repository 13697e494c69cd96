"""`sandbox.py LIMITS COMMAND...` runs a command as systemd.exec(5) says that a unit would.

It applies the user, groups, capabilities, umask, environment, read-only system, empty homes and
/tmp, the subset of /proc, and the filters on system calls, address families and writable code. It
needs root.
"""

import ctypes
import errno
import grp
import json
import mmap
import os
import pwd
import socket
import sys
from pathlib import Path

import pyseccomp as seccomp

_CLONE_NEWNS = 0x20000
_READ_ONLY, _REMOUNT, _BIND, _RECURSIVE, _PRIVATE = 1, 32, 4096, 16384, 1 << 18
_CAPABILITIES = {"CAP_NET_BIND_SERVICE": 10, "CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13}
_SET_KEEPCAPS, _CAP_AMBIENT, _AMBIENT_RAISE, _CAPABILITY_VERSION = 8, 47, 2, 0x20080522
_libc = ctypes.CDLL(None, use_errno=True)


def mount(source, target, kind="", flags=0, options=""):
    source, target, kind, options = map(os.fsencode, (source, target, kind, options))
    if _libc.mount(source, target, kind, ctypes.c_ulong(flags), options):
        raise OSError(ctypes.get_errno(), "cannot mount", target)


def restrict_files(keys, readable, writable):
    if _libc.unshare(_CLONE_NEWNS):
        raise OSError(ctypes.get_errno(), "cannot make a mount namespace")
    mount("none", "/", flags=_RECURSIVE | _PRIVATE)
    # Python and the checkout may be in a home or in /tmp, so they are brought back afterwards.
    kept = {Path(path): os.open(path, os.O_PATH) for path in sorted({*readable, *writable})}
    closed = {each for path in kept for each in path.parents if not each.stat().st_mode & 1}
    for folder in sorted({*closed, *map(Path, ("/home", "/root", "/tmp", "/var/tmp"))})[::-1]:
        mode = "1777" if folder.name == "tmp" else "755"
        mount("none", folder, "tmpfs", options=f"mode={mode}")
    os.umask(0o022)
    for path, descriptor in kept.items():
        path.mkdir(parents=True, exist_ok=True)
        mount(f"/proc/self/fd/{descriptor}", path, flags=_BIND)
    for path in {"/", *readable}:
        mount("none", path, flags=_REMOUNT | _BIND | _READ_ONLY)
    options = [f"hidepid={each}" for each in keys["ProtectProc"]]
    options += [f"subset={each}" for each in keys.get("ProcSubset", [])]
    mount("proc", "/proc", "proc", options=",".join(options))


def filters(keys, system_calls):
    calls = seccomp.SyscallFilter(seccomp.ERRNO(getattr(errno, keys["SystemCallErrorNumber"][0])))
    for name in system_calls:
        # Some exist only on other processors.
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:
            calls.add_rule(seccomp.ALLOW, name)
    uses = seccomp.SyscallFilter(seccomp.ALLOW)
    families = {getattr(socket, name) for name in keys["RestrictAddressFamilies"]}
    for family in set(range(64)) - families:
        uses.add_rule(
            seccomp.ERRNO(errno.EAFNOSUPPORT), "socket", seccomp.Arg(0, seccomp.EQ, family)
        )
    for name, bits in (("mmap", mmap.PROT_EXEC | mmap.PROT_WRITE), ("mprotect", mmap.PROT_EXEC)):
        uses.add_rule(
            seccomp.ERRNO(errno.EPERM), name, seccomp.Arg(2, seccomp.MASKED_EQ, bits, bits)
        )
    return uses, calls


def become(uid, capabilities):
    """Change to this user, with these capabilities in the programs that it starts."""
    numbers = [_CAPABILITIES[name] for name in capabilities]
    mask = sum(1 << number for number in numbers)
    _libc.prctl(_SET_KEEPCAPS, 1, 0, 0, 0)
    os.setuid(uid)
    header, sets = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION), (ctypes.c_uint32 * 6)(*[mask] * 3)
    if _libc.capset(header, sets) or any(
        _libc.prctl(_CAP_AMBIENT, _AMBIENT_RAISE, number, 0, 0) for number in numbers
    ):
        raise OSError(ctypes.get_errno(), "cannot set the capabilities")


def main():
    limits, command = json.loads(sys.argv[1]), sys.argv[2:]
    keys, user = limits["keys"], pwd.getpwnam("nobody")
    for path in limits["writable"]:
        os.chown(path, user.pw_uid, user.pw_gid)
    restrict_files(keys, limits["readable"], limits["writable"])
    os.chdir("/")
    os.umask(int(keys["UMask"][0], 8))
    os.setgroups([grp.getgrnam(name).gr_gid for name in keys.get("SupplementaryGroups", [])])
    os.setgid(user.pw_gid)
    become(user.pw_uid, keys["AmbientCapabilities"])
    environment = {name: os.environ[name] for name in ("NOTIFY_SOCKET",) if name in os.environ}
    environment |= dict(each.split("=") for each in keys["Environment"])
    environment |= {"PATH": "/usr/sbin:/usr/bin", "HOME": user.pw_dir}
    if limits["writable"]:
        environment["STATE_DIRECTORY"] = ":".join(limits["writable"])
    environment["WATCHDOG_USEC"] = f"{keys['WatchdogSec'][0]}000000"
    # Loading a filter also sets no_new_privs.
    for each in filters(keys, limits["system_calls"]):
        each.load()
    os.execve(command[0], command, environment)


if __name__ == "__main__":
    main()
