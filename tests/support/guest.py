"""Runs a command as root under Debian's own kernel, which has every qdisc, bonds and WireGuard.

    python -m tests.support.guest [--writable FOLDER] COMMAND [ARGUMENT ...]

QEMU emulates the machine in software, so it needs no privilege and no /dev/kvm. The guest has no
network device. It sees this host's files read-only, and one folder in which it may write.

The guest's clock advances one nanosecond per instruction and skips idle time. Its timers are
therefore exact however busy the host is. The clock races ahead while the guest waits for one of the
host's files, so a program should finish its imports before it times anything.
"""

import argparse
import fcntl
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
_PACKAGE_OF = {"qemu-system-x86_64": "qemu-system-x86", "depmod": "kmod", "apt-get": "apt"}
# Most of the kernel's package is drivers for hardware that the guest does not have.
_WANTED_MODULES = (
    *("arch", "crypto", "lib", "net", "fs/9p", "fs/netfs", "drivers/virtio"),
    *("drivers/net/bonding", "drivers/net/wireguard"),
)
_KERNEL_ARGUMENTS = (
    "console=ttyS0 quiet panic=-1 tsc=reliable cryptomgr.notests mitigations=off "
    # With fixed addresses, QEMU can reuse the code that it has already translated.
    "nokaslr norandmaps"
)
_INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod "$module"; done
share() { /busybox mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$1" "$2" "$3"; }
share ro,cache=loose root /root
for each in proc:proc sysfs:sys devtmpfs:dev tmpfs:run; do
    /busybox mount -t "${each%:*}" none "/root/${each#*:}"
done
/busybox mkdir /root/run/job
share rw job /root/run/job
exec /busybox switch_root /root /bin/sh /run/job/start
"""
_START = """export PATH={path} HOME=/run TMPDIR=/run OPENBLAS_NUM_THREADS=1
printf '#!/bin/sh\\nexec modprobe -d "%s" "$@"\\n' {kernel} > /run/modprobe
chmod +x /run/modprobe
echo /run/modprobe > /proc/sys/kernel/modprobe
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 writable {writable}
stty -F /dev/ttyS1 -opost
(cd {directory} && {command}) < /dev/null > /dev/ttyS1 2>&1
echo $? > /run/job/status
sync
echo o > /proc/sysrq-trigger
sleep 60
"""


class GuestError(Exception):
    """The guest could not be prepared, or it stopped before the command had ended."""


def why_no_guest():
    if platform.machine() != "x86_64":
        return "needs an x86-64 host, whose programs the guest runs"
    missing = [package for name, package in _PACKAGE_OF.items() if not _find(name)]
    return f"needs the Debian packages {', '.join(missing)}" if missing else None


def run_in_guest(command, writable, *, timeout=None):
    """Return the command's exit status. Its output goes to this process's standard output."""
    cache, writable = _prepared_cache(), Path(writable).resolve()
    with tempfile.TemporaryDirectory(prefix="linkdelay-guest-") as name:
        job = Path(name)
        paths = {"kernel": cache / "kernel", "writable": writable, "directory": Path.cwd()}
        quoted = {key: shlex.quote(str(path)) for key, path in paths.items()}
        words = shlex.join(map(str, command))
        (job / "start").write_text(_START.format(path=_PATH, command=words, **quoted))
        machine = [
            *(_find("qemu-system-x86_64"), "-accel", "tcg", "-cpu", "Nehalem", "-m", "1536"),
            *("-icount", "shift=0,sleep=off", "-rtc", "clock=vm"),
            *("-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-serial", f"file:{job / 'console'}", "-serial", "stdio"),
            *_share("root", "/", ",readonly=on"),
            *_share("job", job),
            *_share("writable", writable),
            *("-kernel", next(cache.glob("kernel/boot/vmlinuz-*")), "-initrd", cache / "initrd"),
            *("-append", _KERNEL_ARGUMENTS),
        ]
        subprocess.run(machine, stdin=subprocess.DEVNULL, timeout=timeout, check=True)
        if not (job / "status").exists():
            console = (job / "console").read_text(errors="replace")
            raise GuestError(f"the guest stopped early. Its console ends:\n{console[-3000:]}")
        return int((job / "status").read_text())


def _share(tag, path, options=""):
    escaped = str(path).replace(",", ",,")
    return (
        "-virtfs",
        f"local,mount_tag={tag},path={escaped},security_model=none,multidevs=remap{options}",
    )


def _prepared_cache():
    """The folder with the kernel and its initial RAM disk. The first call downloads 70 MB."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "linkdelay", "guest")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "initrd").exists():
            with tempfile.TemporaryDirectory(dir=cache) as name:
                _prepare(Path(name), cache)
    return cache


def _prepare(work, cache):
    """Unpack the kernel without installing it. The RAM disk comes last, and marks the end."""
    depends = _output("apt-cache", "depends", "linux-image-amd64")
    if not (image := re.search(r"Depends: (linux-image-\S+)", depends)):
        raise GuestError("apt does not know linux-image-amd64: run `apt-get update` on Debian")
    _output("apt-get", "download", image[1], "busybox-static", cwd=work)
    for package in work.glob("*.deb"):
        _output("dpkg-deb", "--extract", package, work / "all")

    kernel = cache / "kernel"
    shutil.rmtree(kernel, ignore_errors=True)
    [modules] = work.glob("all/**/lib/modules/*")
    kept = [modules / "kernel" / each for each in _WANTED_MODULES]
    kept += [*modules.glob("modules.*"), *modules.glob("kernel/fs/fscache")]
    for path in [*kept, *modules.glob("kernel/drivers/net/*.ko*")]:
        os.renames(path, kernel / "lib/modules" / modules.name / path.relative_to(modules))
    (work / "all/boot").rename(kernel / "boot")
    _output("depmod", "--basedir", kernel, modules.name)

    disk = work / "disk"
    for folder in ("modules", "root"):
        (disk / folder).mkdir(parents=True)
    shutil.copy(next(work.glob("all/**/bin/busybox")), disk)
    (disk / "init").write_text(_INIT)
    (disk / "init").chmod(0o755)
    needed = "--all", "--show-depends", "virtio_pci", "9pnet_virtio", "9p"
    steps = _output("modprobe", "--dirname", kernel, "--set-version", modules.name, *needed)
    for order, module in enumerate(dict.fromkeys(re.findall(r"^insmod (.+?) *$", steps, re.M))):
        shutil.copy(module, disk / "modules" / f"{order:02}-{Path(module).name}")
    names = "\n".join(str(each.relative_to(disk)) for each in sorted(disk.rglob("*")))
    _output(disk / "busybox", "cpio", "-o", "-H", "newc", "-F", "../initrd", cwd=disk, input=names)
    (work / "initrd").rename(cache / "initrd")


def _find(program):
    return shutil.which(program, path=f"{os.environ['PATH']}:{_PATH}")


def _output(program, *arguments, **options):
    done = subprocess.run([_find(program), *arguments], capture_output=True, text=True, **options)
    if done.returncode:
        raise GuestError(f"{program} failed: {done.stderr}")
    return done.stdout


def main():
    parser = argparse.ArgumentParser(description="Run a command under Debian's kernel in QEMU.")
    parser.add_argument("--writable", type=Path, default=Path.cwd(), metavar="FOLDER")
    parser.add_argument("command", nargs=argparse.PARSER)
    arguments = parser.parse_args()
    if reason := why_no_guest():
        parser.exit(125, f"The guest {reason}.\n")
    try:
        sys.exit(run_in_guest(arguments.command, arguments.writable))
    except GuestError as error:
        parser.exit(125, f"{error}\n")


if __name__ == "__main__":
    main()
